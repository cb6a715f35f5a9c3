import { toBase32 } from '../../../grid/encoding/base32.js';
import { distinctShares, finalHealth } from '../../../grid/health/deep/checked.js';
import type { CheckReport, Health, PlacedShare } from '../../../grid/health/report.js';

export type ShareLocator = readonly [server: string, storageIndex: string, share: number];

interface HealthCounts {
  readonly 'count-happiness': number;
  readonly 'count-shares-good': number;
  readonly 'count-shares-needed': number;
  readonly 'count-shares-expected': number;
  readonly 'count-good-share-hosts': number;
  readonly 'count-corrupt-shares': number;
  readonly 'list-corrupt-shares': readonly ShareLocator[];
  readonly 'servers-responding': readonly string[];
  readonly sharemap: Readonly<Record<string, readonly string[]>>;
  readonly 'count-wrong-shares': number;
  readonly 'count-recoverable-versions': number;
  readonly 'count-unrecoverable-versions': number;
  readonly recoverable: boolean;
}

/** Tahoe-LAFS's JSON for a check. A literal has only an empty storage index and `healthy`. */
export interface CheckResults {
  readonly 'storage-index': string;
  readonly summary?: string;
  readonly results: Partial<HealthCounts> & { readonly healthy: boolean };
}

/** Tahoe-LAFS's JSON for a check with repair. A literal has only the first two. */
export interface RepairResults {
  readonly 'storage-index': string;
  readonly 'repair-attempted': boolean;
  readonly 'repair-successful'?: boolean;
  readonly 'pre-repair-results'?: CheckResults;
  readonly 'post-repair-results'?: CheckResults;
  /** Ours alone: why a repair fell short. */
  readonly 'repair-problem'?: string | undefined;
}

export function corruptShares(storageIndex: Buffer, { corrupt }: Health): ShareLocator[] {
  return corrupt.map(({ server, number }) => [server.id, toBase32(storageIndex), number]);
}

export function summaryOf(health: Health): string {
  const { condition, versions, corrupt, needed, total } = health;
  if (condition === 'healthy') return 'Healthy';
  const shares = `${distinctShares(health)} shares (enc ${needed}-of-${total})`;
  if (!versions) return `Not Healthy: ${shares}`;
  const recoverable = versions.filter((version) => version.recoverable).length;
  const reasons = [
    recoverable < versions.length && 'some versions are unrecoverable',
    recoverable === 0 && 'no versions are recoverable',
    recoverable > 1 && 'multiple versions are recoverable',
    recoverable > 0 && distinctShares(health) < total && shares,
    corrupt.length > 0 && 'Corrupt Shares:',
    ...corrupt.map(({ server, number }) => `${server.id.replace(/^v0-(.{8}).*/, '$1')}-sh${number}`),
  ];
  return `Unhealthy: ${reasons.filter(Boolean).join(' ') || `${shares} on too few servers`}`;
}

function shareMap({ good, versions }: Health): Record<string, string[]> {
  const map: Record<string, string[]> = {};
  const add = (prefix: string, shares: readonly PlacedShare[]): void => {
    for (const { server, number } of shares) (map[`${prefix}${number}`] ??= []).push(server.id);
  };
  if (!versions) add('', good);
  for (const { sequence, rootHash, shares } of versions ?? [])
    add(`seq${sequence}-${rootHash.slice(0, 4)}-sh`, shares);
  for (const servers of Object.values(map)) servers.sort();
  return map;
}

function resultsOf(storageIndex: Buffer, health: Health): CheckResults {
  const recoverable = health.condition !== 'lost';
  const versions = health.versions ?? [{ recoverable, shares: health.good }];
  return {
    'storage-index': toBase32(storageIndex),
    summary: summaryOf(health),
    results: {
      'count-happiness': health.happiness,
      'count-shares-good': distinctShares(health),
      'count-shares-needed': health.needed,
      'count-shares-expected': health.total,
      'count-good-share-hosts': new Set(health.good.map(({ server }) => server.id)).size,
      'count-corrupt-shares': health.corrupt.length,
      'list-corrupt-shares': corruptShares(storageIndex, health),
      'servers-responding': health.responding.map(({ id }) => id),
      sharemap: shareMap(health),
      'count-wrong-shares': versions.slice(1).reduce((sum, { shares }) => sum + shares.length, 0),
      'count-recoverable-versions': versions.filter((version) => version.recoverable).length,
      'count-unrecoverable-versions': versions.filter((version) => !version.recoverable).length,
      healthy: health.condition === 'healthy',
      recoverable,
    },
  };
}

/** As the object was found. */
export function checkResults(report: CheckReport | undefined): CheckResults {
  if (!report) return { 'storage-index': '', results: { healthy: true } };
  return resultsOf(report.storageIndex, report.before);
}

export function repairResults(report: CheckReport | undefined): RepairResults {
  if (!report) return { 'storage-index': '', 'repair-attempted': false };
  const { storageIndex, repair } = report;
  return {
    'storage-index': toBase32(storageIndex),
    'repair-attempted': repair !== undefined,
    'repair-successful': repair?.after.condition === 'healthy',
    'pre-repair-results': checkResults(report),
    'post-repair-results': resultsOf(storageIndex, finalHealth(report)),
    'repair-problem': repair?.problem,
  };
}
