import type { ExpiryReport } from '../../../grid/node/expiry.js';
import type { CrawlStatus } from '../../../grid/storage/expiry/crawler.js';
import { DAY_MS } from '../../../grid/storage/expiry/rule.js';
import type { ExpiryRule } from '../../../grid/storage/expiry/rule.js';
import type { FinishedCycle } from '../../../grid/storage/expiry/state.js';
import type { Tally } from '../../../grid/storage/expiry/tally.js';
import type { Statistics } from '../../stats/names.js';
import { crawlProgress, crawlsOf, sumOf } from '../../stats/stores.js';
import { WebError } from '../api/errors.js';

export interface StorageReport {
  readonly stats: Statistics['stats'];
  /** Undefined when the rule or a store's state cannot be read. */
  readonly crawl: ExpiryReport<CrawlStatus> | undefined;
  readonly nowMs: number;
}

const DAY_SECONDS = DAY_MS / 1000;
const LEASE_DAYS = 31;

function leaseAgeHistogram(tallies: readonly Tally[]): number[][] {
  const days = new Set(tallies.flatMap(({ leaseAges }) => Object.keys(leaseAges).map(Number)));
  return [...days]
    .sort((one, other) => one - other)
    .map((day) => [
      day * DAY_SECONDS,
      (day + 1) * DAY_SECONDS,
      sumOf(tallies, ({ leaseAges }) => leaseAges[day] ?? 0),
    ]);
}

function expirationMode(rule: ExpiryRule): unknown[] {
  if (rule.mode === 'cutoff-date') return [rule.mode, null, rule.cutoffMs / 1000, rule.kinds];
  return [rule.mode, rule.leaseDays === LEASE_DAYS ? null : rule.leaseDays * DAY_SECONDS, null, rule.kinds];
}

/** Those of Tahoe-LAFS's keys that our crawler counts. */
function cycleJson(tallies: readonly Tally[], rule: ExpiryRule): object {
  const total = (name: Exclude<keyof Tally, 'leaseAges'>): number => sumOf(tallies, (tally) => tally[name]);
  return {
    'expiration-enabled': rule.enabled,
    'configured-expiration-mode': expirationMode(rule),
    'lease-age-histogram': leaseAgeHistogram(tallies),
    'space-recovered': {
      'examined-buckets': total('buckets'),
      'examined-shares': total('shares'),
      'examined-sharebytes': total('bytes'),
      'actual-buckets': total('emptiedBuckets'),
      'actual-shares': total('reclaimedShares'),
      'actual-sharebytes': total('reclaimedBytes'),
      'configured-shares': total('reclaimableShares') + total('reclaimedShares'),
      'configured-sharebytes': total('reclaimableBytes') + total('reclaimedBytes'),
    },
  };
}

/** The passes that every store has had, oldest first, each with its cycle of each store. */
function passesOf(crawls: readonly CrawlStatus[]): FinishedCycle[][] {
  return (crawls[0]?.history ?? [])
    .map((_, age) => crawls.flatMap(({ history }) => history[age] ?? []))
    .filter((cycles) => cycles.length === crawls.length)
    .reverse();
}

function spanOf(cycles: readonly FinishedCycle[]): [start: number, finish: number] {
  return [
    Math.min(...cycles.map(({ startedMs }) => startedMs)) / 1000,
    Math.max(...cycles.map(({ finishedMs }) => finishedMs)) / 1000,
  ];
}

function progressJson(
  crawls: readonly CrawlStatus[],
  last: FinishedCycle[] | undefined,
  nowMs: number,
): object {
  const [start, finish] = last ? spanOf(last) : [];
  const perCycle = start === undefined || finish === undefined ? null : finish - start;
  if (crawls.some(({ cycle }) => cycle)) {
    const progress = crawlProgress(crawls, nowMs);
    return {
      'cycle-in-progress': true,
      'cycle-complete-percentage': 100 * progress,
      'estimated-cycle-complete-time-left': perCycle && perCycle * (1 - progress),
      'remaining-sleep-time': null,
      'estimated-time-per-cycle': perCycle,
    };
  }
  const nextMs = crawls.length > 0 ? Math.min(...crawls.map(({ nextCycleMs }) => nextCycleMs)) : null;
  return {
    'cycle-in-progress': false,
    'next-crawl-time': nextMs && nextMs / 1000,
    'remaining-wait-time': nextMs && Math.max(0, nextMs - nowMs) / 1000,
    'estimated-time-per-cycle': perCycle,
  };
}

export function storageJson(report: StorageReport | undefined): object {
  if (!report) throw new WebError(404, 'This node runs no storage server');
  const { stats, crawl, nowMs } = report;
  const crawls = crawlsOf(crawl);
  const passes = passesOf(crawls);
  const running = crawls.flatMap(({ cycle }) => cycle ?? []);
  const place = {
    version: 1,
    'last-cycle-finished': passes.length > 0 ? passes.length - 1 : null,
    'current-cycle': running.length > 0 ? passes.length : null,
  };
  const cycleOf = (cycles: readonly { tally: Tally }[]): object | undefined =>
    crawl &&
    cycleJson(
      cycles.map(({ tally }) => tally),
      crawl.rule,
    );
  const history = passes.map((cycles, number): [number, object] => [
    number,
    { 'cycle-start-finish-times': spanOf(cycles), ...cycleOf(cycles) },
  ]);
  return {
    stats: Object.fromEntries(Object.entries(stats).filter(([name]) => name.startsWith('storage_server.'))),
    'bucket-counter': {
      ...place,
      'last-complete-bucket-count': stats['storage_server.total_bucket_count'] ?? null,
    },
    'lease-checker': {
      ...place,
      history: Object.fromEntries(history),
      ...(running.length > 0 && { 'cycle-to-date': cycleOf(running) }),
    },
    'lease-checker-progress': progressJson(crawls, passes.at(-1), nowMs),
  };
}
