import { setTimeout as sleep } from 'node:timers/promises';
import type { Cap } from '../../grid/caps/cap.js';
import { deepCheck } from '../../grid/health/deep/deep-check.js';
import type { DeepCheckOptions, Root } from '../../grid/health/deep/deep-check.js';
import type { DeepCheckSummary } from '../../grid/health/deep/summary.js';
import type { SweepParts } from '../gc/unreachable.js';

const WIDTH = 2;
/** For each object while the node is in use, so that a node that is never idle still gets through. */
const BUSY_PAUSE_MS = 100;
const MAX_LATE_LINKS = 50_000;

export type RenewalParts = Pick<SweepParts, 'context' | 'grid' | 'barrier' | 'newNeeds'>;

/** Checks and renews all below the roots, then what the walk cannot have been sure to meet. */
export async function renew(
  { grid, barrier, newNeeds }: RenewalParts,
  roots: readonly Root[],
  options: DeepCheckOptions,
): Promise<DeepCheckSummary> {
  const { signal } = options;
  const pace = async (): Promise<void> => {
    if (barrier.isBusy) await sleep(BUSY_PAUSE_MS);
    await options.pace?.();
  };
  const renewal = { addLease: true, width: WIDTH, pace, signal };
  const late: Root[] = [];
  const linked = (cap: Cap): void => {
    if (late.length < MAX_LATE_LINKS && cap.kind !== 'literal') late.push({ name: '', cap });
  };
  const stopObserving = barrier.observe({ linked });
  const summary = await deepCheck(grid, roots, { ...options, ...renewal }).finally(stopObserving);
  // As files, so that a directory with a pending change is not walked a second time.
  for (const cap of newNeeds()) late.push({ name: '', cap: 'file' in cap ? cap.file : cap });
  await deepCheck(grid, late, renewal);
  return summary;
}
