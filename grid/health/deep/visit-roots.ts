import type { Grid } from '../../client/grid.js';
import { VisitedSet } from '../../walk/visited.js';
import { walk } from '../../walk/walk.js';
import type { WalkOptions } from '../../walk/walk.js';
import type { Checked, Root } from './checked.js';

/** One walk through all the roots. A root may be a file. */
export async function* visitRoots(
  grid: Pick<Grid, 'readDirectory'>,
  roots: readonly Root[],
  options: WalkOptions,
): AsyncGenerator<Checked, void> {
  const visited = new VisitedSet();
  for (const root of roots) {
    const { cap } = root;
    if (cap.kind !== 'directory') yield { root, cap, path: [] };
    else for await (const visit of walk(grid, cap, { ...options, visited })) yield { ...visit, root };
  }
}
