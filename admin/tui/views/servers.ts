import type { Forecast, ServerView } from '../../dashboard/source.js';
import { ago, bytes, latency, period } from '../draw/figures.js';
import { filled, heading, labelled, pageOf, pageTable } from '../draw/layout.js';
import type { Column } from '../draw/layout.js';
import { faint, toned, wrap } from '../draw/line.js';
import type { Line } from '../draw/line.js';
import { Cursor, NO_FIGURES } from '../view.js';
import type { KeyHelp, Scene, View } from '../view.js';

const DETAIL_HEIGHT = 5;
const COLUMNS: Column[] = [
  { title: 'Server', gives: true },
  { title: 'State' },
  ...['Latency', 'Free', 'Calls', 'Errors'].map((title) => ({
    title: title.padStart(9),
    align: 'right' as const,
  })),
];

export function describeForecast(forecast: Forecast): string {
  if (forecast.state === 'filling')
    return `in about ${period(forecast.seconds)}, at ${bytes(forecast.bytesPerDay)} a day`;
  return forecast.state === 'steady' ? 'not in sight: free space is not shrinking' : 'too early to tell';
}

function cells({ id, nickname, connected, latencyMs, availableBytes, calls, errors }: ServerView): Line[] {
  return [
    nickname || id,
    connected ? toned('good', '● connected') : toned('bad', '✗ away'),
    latency(connected && latencyMs !== undefined ? latencyMs / 1000 : undefined),
    availableBytes === 0 ? toned('warning', 'full') : bytes(availableBytes),
    String(calls),
    toned(errors > 0 ? 'warning' : 'faint', String(errors)),
  ];
}

function details({ id, nickname, problem, lastError }: ServerView, { width, nowMs }: Scene): Line[] {
  const error = lastError
    ? `Last error, ${ago(lastError.at, nowMs)}: ${lastError.message}`
    : 'No errors since the daemon started.';
  return [
    heading(nickname || 'Server', width),
    faint(id),
    ...(problem ? wrap(problem, width).map((line) => toned('bad', line)) : []),
    ...wrap(error, width),
  ];
}

export class Servers implements View {
  readonly title = 'Servers';
  readonly keys: KeyHelp = [['↑↓', 'server']];
  readonly #cursor = new Cursor();

  press(key: string): void {
    this.#cursor.press(key);
  }

  draw(scene: Scene): Line[] {
    const { snapshot, width, height } = scene;
    if (!snapshot) return NO_FIGURES;
    const introducers = snapshot.introducers.map(({ name, connected }) =>
      connected ? toned('good', `● ${name}  `) : toned('bad', `✗ ${name} away  `),
    );
    const top = [
      labelled('Grid full', describeForecast(snapshot.untilFull)),
      ...(introducers.length > 0 ? [labelled('Introducer', introducers)] : []),
      '',
    ];
    const servers = snapshot.servers.toSorted((a, b) => Number(a.connected) - Number(b.connected));
    const room = height - top.length - DETAIL_HEIGHT - 2;
    const page = pageOf(servers, this.#cursor.within(servers.length), room);
    if (!page.chosen) return [...top, faint('This node knows no storage servers.')];
    return [
      ...top,
      heading(`${snapshot.connectedCount} of ${snapshot.serverCount} connected`, width, page.note),
      ...filled(pageTable(page, COLUMNS, cells, width), Math.min(room + 1, page.items.length + 2)),
      ...details(page.chosen, scene),
    ];
  }
}
