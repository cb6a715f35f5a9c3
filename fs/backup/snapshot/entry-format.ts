import type { Metadata } from '../../../grid/directory/metadata.js';
import { isMetadata } from '../../../grid/directory/metadata.js';
import { readCompression, writeCompression } from '../../compress/mark.js';
import type { Compression } from '../../compress/mark.js';
import { NO_XATTRS } from '../../tree/attributes.js';
import { readAttributes, writeAttributes } from '../../tree/edge-metadata.js';
import { standsFor, withGridNames } from './entry-names.js';

// What a snapshot keeps of each file. It leaves out atime, ctime and inode numbers, which change while
// the file does not, so that an unchanged directory keeps its cap.

export interface SourceAttributes {
  /** With the type bits. */
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  /** In nanoseconds. */
  readonly mtime: bigint;
  readonly xattrs?: ReadonlyMap<string, Buffer> | undefined;
}

export interface SourceEntry extends SourceAttributes {
  readonly name: Buffer;
  /** Revealed. A symlink is a file that holds its target, and a FIFO is an empty file. */
  readonly cap: string;
  readonly compression?: Compression | undefined;
}

export interface GridEntry {
  readonly name: string;
  readonly cap: string;
  readonly metadata: Metadata;
}

/** What an entry says of its file. Tahoe-LAFS's own snapshots lack some of it. */
export interface RecordedEntry {
  /** Untrusted: it may be empty, `..`, or hold a slash. */
  readonly name: Buffer;
  readonly mode: number | undefined;
  readonly uid: number | undefined;
  readonly gid: number | undefined;
  readonly mtime: bigint | undefined;
  readonly xattrs: ReadonlyMap<string, Buffer>;
  readonly compression: Compression | undefined;
}

/** The metadata of a link to `cap`. The source directory's own goes on the link to the snapshot. */
export function linkMetadata({ mode, uid, gid, mtime, xattrs }: SourceAttributes, cap: string): Metadata {
  const sorted = new Map([...(xattrs ?? NO_XATTRS)].sort(([a], [b]) => (a < b ? -1 : 1)));
  return writeAttributes({}, { mode, uid, gid, mtime, xattrs: sorted }, cap);
}

/** The entries of one directory as the grid gets them, in the order given. */
export function encodeEntries(entries: readonly SourceEntry[]): GridEntry[] {
  return withGridNames(entries).map(({ entry, gridName, isStandIn }) => {
    let metadata = writeCompression(linkMetadata(entry, entry.cap), entry.compression, entry.cap);
    if (isStandIn) (metadata.drive as Metadata).name_bytes = entry.name.toString('base64');
    else metadata = writeAttributes(metadata, { spelling: entry.name.toString() }, entry.cap);
    return { name: gridName, cap: entry.cap, metadata };
  });
}

function originalName({ name, metadata: { drive } }: GridEntry): Buffer | undefined {
  if (!isMetadata(drive) || typeof drive.name_bytes !== 'string') return undefined;
  const bytes = Buffer.from(drive.name_bytes, 'base64');
  // Metadata moves with an entry that is linked under another name.
  return standsFor(name, bytes) ? bytes : undefined;
}

export function decodeEntry(entry: GridEntry): RecordedEntry {
  const { spelling, mode, uid, gid, mtime, xattrs } = readAttributes(entry.metadata, entry.name, entry.cap);
  const name = originalName(entry) ?? Buffer.from(spelling ?? entry.name);
  const compression = readCompression(entry.metadata, entry.cap);
  return { name, mode, uid, gid, mtime, xattrs: xattrs ?? NO_XATTRS, compression };
}
