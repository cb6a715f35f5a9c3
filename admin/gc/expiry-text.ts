import type { ExpiryReport } from '../../grid/node/expiry.js';
import type { Collection } from '../../grid/storage/expiry/crawler.js';
import { formatDay } from '../../grid/storage/expiry/rule.js';
import type { ExpiryRule } from '../../grid/storage/expiry/rule.js';
import { counted, formatBytes } from '../text/amounts.js';

export type Report = ExpiryReport<Collection>;

export const amount = (shares: number, bytes: number): string =>
  `${formatBytes(bytes)} in ${counted(shares, 'share')}`;

export function describeRule(rule: ExpiryRule): string {
  if (rule.kinds.length === 0) return 'neither mutable nor immutable shares expire';
  const shares = rule.kinds.length === 1 ? `${rule.kinds.join()} shares` : 'shares';
  const when =
    rule.mode === 'age' ? `for ${counted(rule.leaseDays, 'day')}` : `since ${formatDay(rule.cutoffMs)}`;
  return `${shares} expire when no lease was renewed ${when}`;
}

export function totalsOf({ stores }: Report): Record<`reclaim${'able' | 'ed'}${'Shares' | 'Bytes'}`, number> {
  const totals = { reclaimableShares: 0, reclaimableBytes: 0, reclaimedShares: 0, reclaimedBytes: 0 };
  for (const store of stores) {
    if ('problem' in store) continue;
    for (const name of Object.keys(totals) as (keyof typeof totals)[]) totals[name] += store[name];
  }
  return totals;
}

export function holdOf({ stores }: Report): string | undefined {
  return stores.flatMap((store) => ('hold' in store ? (store.hold ?? []) : []))[0];
}
