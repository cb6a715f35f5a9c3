import type { DirectoryCap, FileCap } from '../caps/cap.js';
import type { MutableVersion } from '../client/grid.js';

/** One link in a directory. Caps are text here, so that unknown ones pass through untouched. */
export interface DirectoryEntry {
  /** In NFC. */
  readonly name: string;
  /** Empty when there is none. */
  readonly readCap: string;
  /** Empty when there is none, or when the directory was read through a read-only cap. */
  readonly writeCap: string;
  /** The edge metadata, as JSON text. */
  readonly metadata: string;
}

/** One version of a directory. It never changes. */
export interface DirectoryListing<File extends FileCap = FileCap> {
  readonly cap: DirectoryCap<File>;
  /** Absent for an immutable directory. */
  readonly version: MutableVersion | undefined;
  /** The directory's content as a file. Names and read caps are in the clear. */
  readonly packed: Buffer;
  readonly count: number;
  names(): Iterable<string>;
  /** Takes a name in NFC. An entry is decoded only when it is asked for. */
  get(name: string): DirectoryEntry | undefined;
}

/** By name in NFC: the entry to put there, or null to remove it. */
export type DirectoryDelta = ReadonlyMap<string, DirectoryEntry | null>;
