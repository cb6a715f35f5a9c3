import type { ShareKind } from '../server.js';
import type { Bucket } from './buckets.js';
import { LEASE_SECONDS, storedSecret } from './lease.js';
import type { ShareFile } from './share-file.js';
import { leasesAreIntact, readLeases } from './stored-leases.js';

export interface LeaseRecord {
  /** When it was made or last renewed, by the server's clock, in milliseconds since 1970. */
  readonly renewedMs: number;
  /** Takes the secret that the client sends for this storage index and server. */
  belongsTo(renewSecret: Buffer): boolean;
}

export interface ShareRecord {
  readonly number: number;
  readonly kind: ShareKind;
  /** The size of the file. */
  readonly bytes: number;
  /** The file's mtime, which a renewal moves too. An injected clock does not affect it. */
  readonly writtenMs: number;
  readonly leases: readonly LeaseRecord[];
}

export interface BucketRecord {
  /** The storage index in base32. */
  readonly name: string;
  readonly storageIndex: Buffer;
  /** Those whose container and leases can be read. No other is ever swept. */
  readonly shares: readonly ShareRecord[];
  /** How many others there are. */
  readonly unreadable: number;
  /** When a share last came, or an upload found it here, by the real clock. */
  readonly uploadedMs: number;
}

/** Picks the shares to remove. The bucket is locked meanwhile, so it must not call the server. */
export type ChooseShares = (bucket: BucketRecord) => readonly ShareRecord[];

export interface SweptBucket {
  /** As it was before. */
  readonly bucket: BucketRecord;
  readonly removed: readonly ShareRecord[];
}

async function describeShare(number: number, file: ShareFile): Promise<ShareRecord | undefined> {
  if (!(await leasesAreIntact(file))) return undefined;
  const { kind, version } = file.container;
  const leases = (await readLeases(file)).map(({ expiry, renew }) => ({
    renewedMs: (expiry - LEASE_SECONDS) * 1000,
    belongsTo: (secret: Buffer) => storedSecret(secret, version).equals(renew),
  }));
  return { number, kind, bytes: file.size, writtenMs: await file.modifiedMs(), leases };
}

export async function describeShares(bucket: Bucket): Promise<Omit<BucketRecord, 'name' | 'storageIndex'>> {
  await bucket.checkReachable();
  const shares = [];
  for (const [number, file] of bucket.shares) {
    const share = await describeShare(number, file).catch(() => undefined);
    if (share) shares.push(share);
  }
  const files = bucket.shares.size + bucket.unreadable.size + bucket.damaged.size;
  return { shares, unreadable: files - shares.length, uploadedMs: await bucket.uploadedMs() };
}
