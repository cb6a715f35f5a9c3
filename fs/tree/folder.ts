import type { DirectoryCap } from '../../grid/caps/cap.js';
import type { DirectoryEntry, DirectoryListing } from '../../grid/directory/listing.js';
import type { Change } from './change.js';
import type { Inode } from './inode.js';
import { WeakValueMap } from './weak-value-map.js';

export function holdsCap(listing: DirectoryListing, readCap: string): boolean {
  for (const name of listing.names()) if (listing.get(name)?.readCap === readCap) return true;
  return false;
}

/**
 * The entries of one directory: the newest listing seen, with the pending changes laid over it. All links
 * with the same cap share a folder. A read cap and a write cap never do, so authority cannot leak.
 */
export class Folder {
  listing: DirectoryListing | undefined;
  /** Counts the listings, so that an inode can tell that it was checked against this one. */
  generation = 0;
  /** When the grid was last asked, in monotonic milliseconds. */
  checkedAt = -Infinity;
  /** The link through which this directory was last changed. */
  owner: Inode | undefined;
  readonly changes = new Map<string, Change>();
  readonly inodes = new WeakValueMap<Inode>();

  constructor(
    /** Absent for a new directory that the grid does not have yet. */
    public cap: DirectoryCap | undefined,
    /** Makes inode numbers for entries that carry none. */
    public numberSeed: string,
  ) {}

  get isWritable(): boolean {
    return this.cap?.isWritable() ?? true;
  }

  get isLoaded(): boolean {
    return this.listing !== undefined || this.cap === undefined;
  }

  /** Whether the grid links this cap here under any name. */
  stores(readCap: string): boolean {
    return this.listing !== undefined && holdsCap(this.listing, readCap);
  }

  storedEntry(name: string): DirectoryEntry | undefined {
    return this.listing?.get(name);
  }

  has(name: string): boolean {
    const change = this.changes.get(name);
    return (change ? change.inode : this.storedEntry(name)) !== undefined;
  }

  *names(): Iterable<string> {
    for (const name of this.listing?.names() ?? []) if (!this.changes.has(name)) yield name;
    for (const change of this.changes.values()) if (change.inode) yield change.name;
  }

  get isEmpty(): boolean {
    return this.names()[Symbol.iterator]().next().done === true;
  }
}
