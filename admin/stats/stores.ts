import type { ExpiryReport } from '../../grid/node/expiry.js';
import type { StoreUsage } from '../../grid/stats/store-usage.js';
import type { CrawlStatus } from '../../grid/storage/expiry/crawler.js';
import type { Statistics } from './names.js';

export function sumOf<Item>(items: readonly Item[], amount: (item: Item) => number): number {
  return items.reduce((sum, item) => sum + amount(item), 0);
}

/** Stores on one disk draw on the same space, so each disk counts once. */
export function diskStats(stores: readonly StoreUsage[]): Statistics['stats'] {
  const accepting = stores.some(({ available }) => available > 0);
  const stats = {
    'storage_server.allocated': sumOf(stores, ({ allocated }) => allocated),
    'storage_server.accepting_immutable_shares': Number(accepting),
  };
  if (stores.length === 0) return stats;
  const disks = [...new Set(stores.map(({ diskId }) => diskId))];
  const overDisks = (amount: (store: StoreUsage) => number): number =>
    sumOf(disks, (disk) => Math.max(...stores.filter(({ diskId }) => diskId === disk).map(amount)));
  return {
    ...stats,
    'storage_server.reserved_space': overDisks(({ reserved }) => reserved),
    'storage_server.disk_total': overDisks(({ total }) => total),
    'storage_server.disk_used': overDisks(({ total, freeForRoot }) => total - freeForRoot),
    'storage_server.disk_free_for_root': overDisks(({ freeForRoot }) => freeForRoot),
    'storage_server.disk_free_for_nonroot': overDisks(({ free }) => free),
    'storage_server.disk_avail': overDisks(({ available }) => available),
  };
}

/** Of the stores that could be looked at. */
export function crawlsOf(report: ExpiryReport<CrawlStatus> | undefined): CrawlStatus[] {
  return report?.stores.flatMap((store) => ('problem' in store ? [] : [store])) ?? [];
}

/** From 0 to 1, over all stores. One that is due has yet to begin. */
export function crawlProgress(crawls: readonly CrawlStatus[], nowMs: number): number {
  const done = ({ cycle, nextCycleMs }: CrawlStatus): number =>
    cycle?.progress ?? Number(nextCycleMs > nowMs);
  return sumOf(crawls, done) / crawls.length;
}

/** Totals wait until every store has had a whole pass: a part of the sum would look like a loss. */
export function crawlStats(crawls: readonly CrawlStatus[], nowMs: number): Statistics['stats'] {
  if (crawls.length === 0) return {};
  const tallies = crawls.flatMap(({ history }) => history[0]?.tally ?? []);
  return {
    'drive.gc.progress': crawlProgress(crawls, nowMs),
    ...(tallies.length === crawls.length && {
      'storage_server.total_bucket_count': sumOf(crawls, ({ bucketCount = 0 }) => bucketCount),
      'drive.gc.share_bytes': sumOf(tallies, ({ bytes, reclaimedBytes }) => bytes - reclaimedBytes),
      'drive.gc.reclaimable_shares': sumOf(tallies, ({ reclaimableShares }) => reclaimableShares),
      'drive.gc.reclaimable_bytes': sumOf(tallies, ({ reclaimableBytes }) => reclaimableBytes),
    }),
  };
}
