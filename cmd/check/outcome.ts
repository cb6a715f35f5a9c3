import type { CheckResults, RepairResults } from '../../admin/web/checks/results.js';
import { TahoeError } from '../../grid/errors.js';
import { quoteIfNeeded } from '../text/quote.js';

/** What the commands print of the gateway's results for one object. */
export interface Outcome {
  readonly found: CheckResults;
  readonly summary: string;
  readonly corrupt: readonly string[];
  readonly healthyAfter: boolean;
  readonly repair: 'successful' | 'failed' | undefined;
}

export function notCheckResults(): TahoeError {
  return new TahoeError("the gateway's answer is not the result of a check; check its URL");
}

export function outcomeOf(results: CheckResults | RepairResults | undefined, withRepair: boolean): Outcome {
  if (typeof results?.['storage-index'] !== 'string') throw notCheckResults();
  const repairs = 'results' in results ? undefined : results;
  const literal = { 'storage-index': '', results: { healthy: true } };
  const found: CheckResults = 'results' in results ? results : (results['pre-repair-results'] ?? literal);
  const { healthy, 'list-corrupt-shares': corrupt = [] } = found.results;
  const verdict = healthy ? 'healthy' : 'not healthy';
  const repair = repairs?.['repair-successful'] ? 'successful' : 'failed';
  return {
    found,
    summary: withRepair ? verdict : quoteIfNeeded(found.summary ?? 'Healthy (LIT)'),
    corrupt: corrupt.map(([server, index, share]) => `server ${server}, SI ${index}, shnum ${share}`),
    healthyAfter: repairs?.['post-repair-results']?.results.healthy ?? healthy,
    repair: repairs?.['repair-attempted'] ? repair : undefined,
  };
}
