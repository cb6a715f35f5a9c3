import type { Grid } from '../../grid/client/grid.js';

/** What the gateway needs from the node. */
export interface WebContext {
  readonly grid: Grid;
  warn(message: string): void;
  /** A private directory, where uploads wait in files that have no name. */
  readonly scratchDirectory: string;
}
