import type { Command } from 'commander';
import type { CheckResults, RepairResults } from '../../admin/web/checks/results.js';
import { print, printNotice } from '../cli/terminal.js';
import { routeOf } from '../gateway/grid-path.js';
import { openSession } from '../gateway/session.js';
import { queryOf } from './flags.js';
import type { CheckFlags } from './flags.js';
import { notCheckResults, outcomeOf } from './outcome.js';

function parseResults(text: string): CheckResults | RepairResults {
  try {
    return JSON.parse(text) as CheckResults | RepairResults;
  } catch {
    throw notCheckResults();
  }
}

function shareLines({ results }: CheckResults): string[] {
  const {
    'count-shares-good': good,
    'count-shares-needed': needed,
    'count-shares-expected': total,
  } = results;
  const wrong = results['count-wrong-shares'];
  if (good === undefined || needed === undefined || total === undefined || wrong === undefined) return [];
  return [` good-shares: ${good} (encoding is ${needed}-of-${total})`, ` wrong-shares: ${wrong}`];
}

export async function printCheck(command: Command, where: string, flags: CheckFlags): Promise<void> {
  const { gateway, resolve } = await openSession(command);
  const query = { t: 'check', output: 'JSON', ...queryOf(flags) };
  const text = await gateway.text('POST', routeOf(await resolve(where)), { query });
  const results = parseResults(text);
  const { found, summary, corrupt, repair } = outcomeOf(results, flags.repair ?? false);
  if (flags.raw) {
    print(...text.split('\n'));
    return;
  }
  print(`Summary: ${summary}`, ` storage index: ${found['storage-index']}`, ...shareLines(found));
  if (corrupt.length > 0) print(' corrupt shares:', ...corrupt.map((share) => `  ${share}`));
  if (repair) print(` repair ${repair}`);
  if ('repair-problem' in results && results['repair-problem']) printNotice(results['repair-problem']);
}
