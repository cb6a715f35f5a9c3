import type { Cap } from '../../caps/cap.js';
import type { Grid } from '../../client/grid.js';
import type { CheckOptions, Checker } from '../report.js';
import type { Counts, DeepCheckSummary } from './summary.js';

export interface Root {
  /** What the user calls it, such as `tahoe:`, with no cap. */
  readonly name: string;
  /** Of a directory or a file. */
  readonly cap: Cap;
}

export interface DeepCheckOptions extends CheckOptions {
  /** Awaited before each object is checked, and before each repair. */
  readonly pace?: (() => Promise<void>) | undefined;
  /** How many objects are checked at once. */
  readonly width?: number;
  /** A file under private/. A run with the same roots and flags resumes from it; one that ends removes it. */
  readonly checkpoint?: string;
  readonly onProgress?: (counts: Readonly<Counts>) => void;
  readonly now?: () => number;
}

/** Rejects when the signal aborts. Damage is a result. */
export declare function deepCheck(
  grid: Pick<Grid, 'readDirectory'> & Checker,
  roots: readonly Root[],
  options?: DeepCheckOptions,
): Promise<DeepCheckSummary>;
