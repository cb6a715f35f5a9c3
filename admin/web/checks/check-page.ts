import { toBase32 } from '../../../grid/encoding/base32.js';
import type { CheckReport, Health, PlacedShare } from '../../../grid/health/report.js';
import { html, shownName, table } from '../pages/html.js';
import type { Html } from '../pages/html.js';
import { summaryOf } from './results.js';

function healthSection(title: string, health: Health): Html {
  const row = ({ number, server }: PlacedShare, state: string): (Html | string | number)[] => [
    number,
    shownName(server.nickname),
    server.id,
    state,
  ];
  const rows = [
    ...health.corrupt.map((share) => row(share, `Corrupt: ${share.reason}`)),
    ...health.good.toSorted((a, b) => a.number - b.number).map((share) => row(share, 'Good')),
  ];
  const columns = [['Share', 'number'], ['Server'], ['ID', 'extra'], ['State']] as const;
  return html`<h2>${title}${summaryOf(health)}</h2>
    ${table(columns, rows, 'No shares were found.')}`;
}

export function checkPage(report: CheckReport | undefined): Html {
  if (!report)
    return html`<h1>Healthy</h1>
      <p>Literal files are always healthy: their data is in the cap.</p>`;
  const { storageIndex, before, repair } = report;
  return html`<h1>Check of SI=${toBase32(storageIndex)}</h1>
    ${repair?.problem && html`<p>The repair fell short: ${repair.problem}</p>`}
    ${repair && healthSection('After repair: ', repair.after)}
    ${healthSection(repair ? 'Before repair: ' : '', before)}`;
}
