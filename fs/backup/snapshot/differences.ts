import { isDeepStrictEqual } from 'node:util';
import { TahoeError } from '../../../grid/errors.js';
import { S_IFDIR } from '../../tree/attributes.js';
import { descend, entriesOf, pathBelow } from './tree.js';
import type { SnapshotEntry, SnapshotGrid } from './tree.js';

export interface Difference {
  readonly change: 'added' | 'removed' | 'type' | 'content' | 'attributes';
  /** Empty for the top. */
  readonly path: Buffer;
  readonly isDirectory: boolean;
}

interface Side {
  readonly entry: SnapshotEntry | undefined;
  readonly ancestors: readonly string[];
}

function attributesOf({ permissions, uid, gid, mtime, xattrs }: SnapshotEntry): unknown[] {
  return [permissions, uid, gid, mtime, xattrs];
}

function changeOf(old?: SnapshotEntry, young?: SnapshotEntry): Difference['change'] | undefined {
  if (!old || !young) return old ? 'removed' : 'added';
  if (old.type !== young.type) return 'type';
  if (old.type !== S_IFDIR && old.node.cap !== young.node.cap) return 'content';
  // A bare cap records none, and nor does the link to a snapshot of Tahoe-LAFS's.
  if (old.permissions === undefined || young.permissions === undefined) return undefined;
  return isDeepStrictEqual(attributesOf(old), attributesOf(young)) ? undefined : 'attributes';
}

/** The children by their names in Latin-1, which keeps every byte and their order. */
async function open(
  grid: SnapshotGrid,
  { entry, ancestors }: Side,
): Promise<{ children: Map<string, SnapshotEntry>; ancestors: readonly string[] }> {
  if (entry?.type !== S_IFDIR) return { children: new Map(), ancestors };
  const below = descend(ancestors, entry);
  const entries = await entriesOf(grid, entry);
  return { children: new Map(entries.map((each) => [each.name.toString('latin1'), each])), ancestors: below };
}

async function* compare(
  grid: SnapshotGrid,
  path: Buffer,
  old: Side,
  young: Side,
): AsyncGenerator<Difference> {
  const change = changeOf(old.entry, young.entry);
  if (change) yield { change, path, isDirectory: (young.entry ?? old.entry)?.type === S_IFDIR };
  if (old.entry?.node.cap === young.entry?.node.cap) return;
  const [before, after] = await Promise.all([open(grid, old), open(grid, young)]).catch((error: unknown) => {
    if (error instanceof TahoeError) error.message = `${path.toString() || '.'}: ${error.message}`;
    throw error;
  });
  for (const name of [...new Set([...before.children.keys(), ...after.children.keys()])].sort()) {
    yield* compare(
      grid,
      pathBelow(path, Buffer.from(name, 'latin1')),
      { entry: before.children.get(name), ancestors: before.ancestors },
      { entry: after.children.get(name), ancestors: after.ancestors },
    );
  }
}

/** Reads no file, and no directory that is the same in both. */
export function differences(
  grid: SnapshotGrid,
  old: SnapshotEntry,
  young: SnapshotEntry,
): AsyncIterable<Difference> {
  return compare(grid, Buffer.alloc(0), { entry: old, ancestors: [] }, { entry: young, ancestors: [] });
}
