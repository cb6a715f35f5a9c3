import type { DirectoryCap } from '../../grid/caps/cap.js';
import type { Grid, MutableVersion } from '../../grid/client/grid.js';
import type { DirectoryListing } from '../../grid/directory/listing.js';
import { netstring, readNetstring } from '../../grid/encoding/netstring.js';
import type { SealedStore } from './sealed-store.js';

const MAX_HEADER_BYTES = 256;

function idOf(cap: DirectoryCap): string {
  return cap.readOnly().reveal();
}

/** The last listing seen of each directory, so that the drive opens while the servers are away. */
export class ListingCache {
  constructor(
    private readonly grid: Grid,
    private readonly store: SealedStore,
  ) {}

  async get(cap: DirectoryCap): Promise<DirectoryListing | undefined> {
    const stored = await this.store.get(idOf(cap));
    if (!stored) return undefined;
    const { value, next } = readNetstring(stored, 0);
    const { version } = JSON.parse(value.toString()) as { version?: MutableVersion };
    return this.grid.restoreDirectory(cap, stored.subarray(next), version);
  }

  /** At most, for a directory of this size. */
  usageOf(packedBytes: number): number {
    return this.store.usageOf(MAX_HEADER_BYTES + packedBytes);
  }

  holds(cap: DirectoryCap): Promise<boolean> {
    return this.store.has(idOf(cap));
  }

  async put({ cap, version, packed }: DirectoryListing): Promise<void> {
    await this.store.put(idOf(cap), Buffer.concat([netstring(JSON.stringify({ version })), packed]));
  }
}
