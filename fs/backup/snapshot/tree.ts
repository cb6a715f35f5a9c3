import { parseCapOrUnknown } from '../../../grid/caps/parse.js';
import { TahoeError } from '../../../grid/errors.js';
import { PERMISSION_BITS, typeFor } from '../../tree/attributes.js';
import { newerFormatOf } from '../../tree/edge-metadata.js';
import type { BackupGrid, GridNode, Place } from '../backup-grid.js';
import { ARCHIVES } from './archives.js';
import { decodeEntry } from './entry-format.js';
import type { RecordedEntry } from './entry-format.js';

/** A path of 4,096 bytes holds at most this many names. */
export const MAX_DEPTH = 2048;

export type SnapshotGrid = Pick<BackupGrid, 'list' | 'read'>;

export interface SnapshotEntry extends Omit<RecordedEntry, 'mode'> {
  readonly node: GridNode;
  /** One of the `S_IF` constants. */
  readonly type: number;
  readonly permissions: number | undefined;
}

export function entryOf(name: string, node: GridNode): SnapshotEntry {
  const { mode, ...recorded } = decodeEntry({ name, cap: node.cap, metadata: node.metadata });
  const type = typeFor(parseCapOrUnknown(node.cap), mode ?? 0);
  return { ...recorded, node, type, permissions: mode === undefined ? undefined : mode & PERMISSION_BITS };
}

export function checkReadable({ node }: SnapshotEntry): void {
  if (node.kind === 'unknown') throw new TahoeError('its cap is of an unknown kind');
  const version = newerFormatOf(node.metadata);
  if (version === undefined) return;
  throw new TahoeError(`its metadata has the newer format ${version}; upgrade tahoe-drive`);
}

/** Sorted by their names' bytes. Two entries may claim one name. */
export async function entriesOf(grid: SnapshotGrid, { node }: SnapshotEntry): Promise<SnapshotEntry[]> {
  const listing = await grid.list({ root: node.cap, names: [] });
  if (listing?.kind !== 'directory') throw new TahoeError('the directory is not on the grid');
  const entries = Array.from(listing.children, ([name, child]) => entryOf(name, child));
  return entries.sort((a, b) => a.name.compare(b.name));
}

async function childOf(grid: SnapshotGrid, root: string, name: string): Promise<SnapshotEntry | undefined> {
  const listing = await grid.list({ root, names: [] });
  if (!listing) return undefined;
  const wanted = Buffer.from(name);
  const entries = Array.from(listing.children, ([gridName, node]) => entryOf(gridName, node));
  const exact = entries.find((entry) => entry.name.equals(wanted));
  if (exact) return exact;
  const stored = name.normalize('NFC');
  const node = listing.children.get(stored);
  if (node) return entryOf(stored, node);
  // A snapshot's name may stand in the place of Latest.
  const archives = listing.mutable ? listing.children.get(ARCHIVES) : undefined;
  const snapshot = archives && (await grid.list({ root: archives.cap, names: [] }))?.children.get(name);
  return snapshot && entryOf(name, snapshot);
}

/** Goes name by name, since only a directory's parent knows its attributes. */
export async function findEntry(grid: SnapshotGrid, { root, names }: Place): Promise<SnapshotEntry> {
  const top = names.length === 0 ? await grid.list({ root, names }) : undefined;
  let entry = top && entryOf('', top);
  for (const name of names) {
    entry = await childOf(grid, entry?.node.cap ?? root, name);
    if (!entry) throw new TahoeError(`"${name}" is not there; "snapshots" and "ls" show what is`);
  }
  if (!entry) throw new TahoeError('the cap leads nowhere on this grid');
  return entry;
}

export function pathBelow(parent: Buffer, name: Buffer): Buffer {
  return parent.length === 0 ? name : Buffer.concat([parent, Buffer.from('/'), name]);
}

/** The caps on the way down, with this directory's. Mutable directories can hold one another. */
export function descend(ancestors: readonly string[], { node }: SnapshotEntry): string[] {
  if (ancestors.includes(node.cap)) throw new TahoeError('the directory holds itself');
  if (ancestors.length > MAX_DEPTH) throw new TahoeError(`it lies more than ${MAX_DEPTH} directories deep`);
  return [...ancestors, node.cap];
}
