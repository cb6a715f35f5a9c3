import { trailerLeases } from './change.js';
import { IMMUTABLE, MAX_LENGTH_FIELD, MUTABLE } from './container.js';
import { LEASE_LAYOUT } from './lease.js';
import { MAX_LEASES } from './limits.js';
import type { ShareFile } from './share-file.js';

const SECRET_LENGTH = 32;

/** A lease as a container holds it. In version 2 the secrets are hashes. */
export interface StoredLease {
  /** Its place in the table, where free records count too. */
  readonly slot: number;
  readonly owner: number;
  /** Seconds since 1970. */
  readonly expiry: number;
  readonly renew: Buffer;
  readonly cancel: Buffer;
  /** Empty in an immutable container. */
  readonly tubId: Buffer;
}

async function leaseTable(file: ShareFile): Promise<Buffer> {
  const { container } = file;
  if (container.kind === 'immutable') {
    const bytes = Math.min(container.leaseCount, MAX_LEASES) * LEASE_LAYOUT.immutable.size;
    return file.readRaw(container.dataOffset + container.length, bytes);
  }
  const first = await file.readRaw(MUTABLE.leases, MUTABLE.data - MUTABLE.leases);
  return Buffer.concat([first, await trailerLeases(file, container)]);
}

/** Whether the container's lengths and counts agree, so that `readLeases` misses no lease. */
export async function leasesAreIntact(file: ShareFile): Promise<boolean> {
  const { container, size } = file;
  const { dataOffset, length } = container;
  if (container.cutShort) return false;
  if (container.kind === 'immutable') {
    const header = await file.readRaw(0, IMMUTABLE.data);
    const count = header.readUInt32BE(IMMUTABLE.leaseCount);
    return (
      header.readUInt32BE(4) === Math.min(length, MAX_LENGTH_FIELD) &&
      count <= MAX_LEASES &&
      dataOffset + length + count * LEASE_LAYOUT.immutable.size === size
    );
  }
  const first = container.trailerOffset + 4;
  if (container.trailerOffset < dataOffset + length || first > size) return false;
  const count = (await file.readRaw(container.trailerOffset, 4)).readUInt32BE();
  return count <= MAX_LEASES && first + count * LEASE_LAYOUT.mutable.size <= size;
}

export async function readLeases(file: ShareFile): Promise<StoredLease[]> {
  const table = await leaseTable(file);
  const layout = LEASE_LAYOUT[file.container.kind];
  const leases = Array.from({ length: Math.floor(table.length / layout.size) }, (_, slot) => {
    const record = table.subarray(slot * layout.size, (slot + 1) * layout.size);
    return {
      slot,
      owner: record.readUInt32BE(0),
      expiry: record.readUInt32BE(layout.expiry),
      renew: record.subarray(layout.renew, layout.renew + SECRET_LENGTH),
      cancel: record.subarray(layout.cancel, layout.cancel + SECRET_LENGTH),
      tubId: record.subarray('tubId' in layout ? layout.tubId : layout.size),
    };
  });
  return leases.filter(({ owner }) => owner !== 0 || file.container.kind === 'immutable');
}
