import type { Staging } from '../content/staging.js';
import type { Inode } from '../tree/inode.js';
import type { Parts } from './parts.js';

/** The drive as one volume sees it. */
export interface Scope extends Parts {
  readonly root: Inode;
  readonly readOnly: boolean;
  /** How long a directory or a mutable file is trusted, in milliseconds. */
  readonly maxAge: number;
  readonly syncsToGrid: boolean;
  readonly staging: Staging | undefined;
}
