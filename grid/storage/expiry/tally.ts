import type { DiskServer } from '../disk/disk-server.js';
import type { BucketRecord, ShareRecord } from '../disk/survey.js';
import { DAY_MS, judge } from './rule.js';
import type { ExpiryRule } from './rule.js';

/** Older leases are counted with those of this age. */
const MAX_AGE_DAYS = 365;

export const COUNTS = [
  'buckets',
  'emptiedBuckets',
  'shares',
  'bytes',
  'unreadableShares',
  'undatedShares',
  'reclaimableShares',
  'reclaimableBytes',
  'reclaimedShares',
  'reclaimedBytes',
  'abandonedUploads',
] as const;

/** What a pass over a store found. Reclaimable shares have expired and are still there. */
export type Tally = Record<(typeof COUNTS)[number], number> & {
  /** How many leases are of each age, in whole days. */
  readonly leaseAges: Record<string, number>;
};

/** Fixed before a stretch of work, so that a clock that jumps meanwhile changes nothing. */
export interface Terms {
  readonly rule: ExpiryRule;
  readonly nowMs: number;
  readonly cutoffMs: number;
  readonly remove: boolean;
}

export function emptyTally(): Tally {
  return { ...Object.fromEntries(COUNTS.map((name) => [name, 0])), leaseAges: {} } as Tally;
}

function count(tally: Tally, bucket: BucketRecord, removed: readonly ShareRecord[], terms: Terms): void {
  if (bucket.shares.length + bucket.unreadable > 0) tally.buckets++;
  if (removed.length > 0 && removed.length === bucket.shares.length + bucket.unreadable)
    tally.emptiedBuckets++;
  tally.unreadableShares += bucket.unreadable;
  for (const share of bucket.shares) {
    tally.shares++;
    tally.bytes += share.bytes;
    const verdict = judge(share, terms.rule, terms.cutoffMs);
    if (verdict === 'undated') tally.undatedShares++;
    if (verdict === 'expired') {
      const fate = removed.includes(share) ? 'reclaimed' : 'reclaimable';
      tally[`${fate}Shares`]++;
      tally[`${fate}Bytes`] += share.bytes;
    }
    for (const { renewedMs } of share.leases) {
      const age = Math.min(Math.max(0, Math.floor((terms.nowMs - renewedMs) / DAY_MS)), MAX_AGE_DAYS);
      tally.leaseAges[age] = (tally.leaseAges[age] ?? 0) + 1;
    }
  }
}

/** Counts one bucket, and removes its expired shares if the terms say so. */
export async function visitBucket(
  server: DiskServer,
  name: string,
  terms: Terms,
  tally: Tally,
): Promise<void> {
  const expired = ({ shares }: BucketRecord): ShareRecord[] =>
    shares.filter((share) => judge(share, terms.rule, terms.cutoffMs) === 'expired');
  let found;
  try {
    found = await server.surveyBucket(name);
  } catch (error) {
    if (!server.status().connected) throw error;
    // One folder that cannot be listed must not hold up all that follow it.
    tally.buckets++;
    tally.unreadableShares++;
    return;
  }
  const { bucket, removed } =
    terms.remove && expired(found).length > 0
      ? await server.sweepBucket(name, expired)
      : { bucket: found, removed: [] };
  count(tally, bucket, removed, terms);
}
