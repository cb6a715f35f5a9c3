import { checkTree } from './check-tree.js';
import type { CheckingGrid, TreeOptions } from './check-tree.js';
import { identityOf } from './checked.js';
import type { Root } from './checked.js';
import { Checkpoint } from './checkpoint.js';
import type { DeepCheckProgress, DeepCheckSummary } from './summary.js';
import { Tally } from './tally.js';

export type { Root } from './checked.js';

export interface DeepCheckOptions extends Omit<TreeOptions, 'skip' | 'onWaiting'> {
  /** A file under private/. A run with the same roots and flags resumes from it; one that ends removes it. */
  readonly checkpoint?: string;
  /** Called at the start, and after each object. */
  readonly onProgress?: (progress: DeepCheckProgress) => void;
  readonly now?: () => number;
}

/** Equal for runs that may resume each other. It holds verify caps, so only its digest may be stored. */
export function taskOf(roots: readonly Root[], { verify, repair, addLease }: DeepCheckOptions): string {
  const identities = new Set(roots.map(({ cap }) => identityOf(cap)));
  return JSON.stringify([[...identities].sort(), [verify, repair, addLease].map(Boolean)]);
}

/** Rejects when the signal aborts. Damage is a result. */
export async function deepCheck(
  grid: CheckingGrid,
  roots: readonly Root[],
  options: DeepCheckOptions = {},
): Promise<DeepCheckSummary> {
  const { checkpoint: path, onProgress, now = Date.now } = options;
  const checkpoint =
    path === undefined ? undefined : await Checkpoint.open(path, taskOf(roots, options), now());
  const { resumed = false, startedAt = now() } = checkpoint ?? {};
  const tally = new Tally();
  let waiting = 0;
  const tell = (): void => onProgress?.({ ...tally.counts, waiting, resumed });
  const results = checkTree(grid, roots, {
    ...options,
    skip: (identity) => checkpoint?.take(identity) ?? false,
    onWaiting(count) {
      waiting = count;
      tell();
    },
  });
  try {
    tell();
    for await (const object of results) {
      const { cap, report } = object;
      // Whatever fell short is left out, so that a resumed run tries it again and reports it.
      const isDone = tally.add(object) === 'healthy' && report && !report.leases?.failed;
      if (isDone) await checkpoint?.record(identityOf(cap) ?? '');
      tell();
    }
    await checkpoint?.remove();
  } finally {
    await checkpoint?.close();
  }
  return { condition: tally.condition, counts: tally.counts, findings: tally.findings(), resumed, startedAt };
}
