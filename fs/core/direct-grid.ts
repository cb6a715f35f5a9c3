import type { MutableWriteCap } from '../../grid/caps/cap.js';
import type { Grid, MutableVersion } from '../../grid/client/grid.js';
import type { Parts } from './parts.js';

/** The grid for writers that go past the journal. A write returns once the drive's volumes show it. */
export function directGrid({ grid, folders, files }: Parts): Grid {
  // A write that failed may still have reached enough servers to be the newest version.
  const announced = (cap: MutableWriteCap, write: Promise<MutableVersion>): Promise<MutableVersion> =>
    write.finally(() => files.takeInChange(cap));

  return {
    ...grid,
    overwriteMutable: (cap, ...rest) => announced(cap, grid.overwriteMutable(cap, ...rest)),
    updateMutable: (cap, ...rest) => announced(cap, grid.updateMutable(cap, ...rest)),
    async modifyDirectory(cap, decide, options) {
      const startedAt = performance.now();
      try {
        const listing = await grid.modifyDirectory(cap, decide, options);
        folders.takeInChange(listing, startedAt);
        return listing;
      } catch (error) {
        folders.expire(cap);
        throw error;
      }
    },
  };
}
