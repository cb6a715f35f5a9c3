import { createHash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ChkCap, DirectoryCap, MutableWriteCap } from '#grid/caps/cap.js';
import { linkTo } from '#grid/directory/entry.js';
import { PackedListing, packEntries } from '#grid/directory/table.js';
import { NotEnoughSharesError } from '#grid/errors.js';

const digest = (id) => createHash('sha256').update(String(id)).digest();

export const directory = (id) =>
  new DirectoryCap(new MutableWriteCap('SDMF', digest(id).subarray(0, 16), digest(id)));

export const file = (id, size = 100) =>
  new ChkCap(digest(id).subarray(0, 16), { uriExtensionHash: digest(id), needed: 3, total: 5, size });

/** Directories in memory, as `{id: {name: cap}}`. Any other is lost. `delay` gives the turns that a read takes. */
export function graph(directories, delay = () => 1) {
  const tables = new Map(
    Object.entries(directories).map(([id, children]) => {
      const cap = directory(id);
      const entries = Object.entries(children).map(([name, child]) => linkTo(name, child, '{}'));
      return [cap.readOnly().reveal(), packEntries(entries, cap.file.writeKey).packed];
    }),
  );
  const grid = {
    signals: [],
    running: 0,
    mostAtOnce: 0,
    async readDirectory(cap, { signal }) {
      grid.signals.push(signal);
      grid.mostAtOnce = Math.max(grid.mostAtOnce, ++grid.running);
      for (let turns = delay(); turns > 0; turns--) await nextTurn();
      grid.running--;
      const packed = tables.get(cap.readOnly().reveal());
      if (!packed) throw new NotEnoughSharesError('no shares were found');
      return new PackedListing(cap, undefined, packed);
    },
  };
  return grid;
}
