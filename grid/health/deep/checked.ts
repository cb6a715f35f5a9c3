import type { Cap } from '../../caps/cap.js';
import type { Visit } from '../../walk/walk.js';
import type { CheckReport, Health } from '../report.js';

export interface Root {
  /** What the user calls it, such as `tahoe:`, with no cap. */
  readonly name: string;
  /** Of a directory or a file. */
  readonly cap: Cap;
}

/** An object with its result. `problem` also tells of a check that failed as a whole. */
export interface Checked extends Visit {
  readonly root: Root;
  /** Absent for what no server holds, and for what was skipped. */
  readonly report?: CheckReport | undefined;
  readonly skipped?: true;
}

/** The same for every cap of one object. Undefined for what no server holds. */
export function identityOf(cap: Cap): string | undefined {
  return cap.kind === 'unknown' ? undefined : cap.verifier()?.reveal();
}

export function finalHealth({ before, repair }: CheckReport): Health {
  return repair?.after ?? before;
}

export function distinctShares({ good }: Health): number {
  return new Set(good.map(({ number }) => number)).size;
}

/** How many more servers can go, at worst, before the file does. */
export function margin({ happiness, needed }: Pick<Health, 'happiness' | 'needed'>): number {
  return happiness - needed;
}
