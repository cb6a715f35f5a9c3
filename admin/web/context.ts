import type { Grid } from '../../grid/client/grid.js';
import type { OperationHandles } from './operations/handles.js';

/** What the gateway needs from the node. */
export interface WebContext {
  readonly grid: Grid;
  warn(message: string): void;
  /** A private directory, where uploads wait in files that have no name. */
  readonly scratchDirectory: string;
  /** One for all of the node's listeners. Close it with them. */
  readonly operations: OperationHandles;
}
