import type { ShareRecord } from '../disk/survey.js';
import type { ShareKind } from '../server.js';

export const DAY_MS = 24 * 60 * 60 * 1000;
/** No server is older. A lease from before is damaged, or was dated by a clock that had not been set. */
const EARLIEST_LEASE_MS = Date.UTC(2007, 0, 1);

/** The `expire.*` keys of tahoe.cfg. */
export type ExpiryRule = {
  /** Whether the crawler deletes. It counts either way. */
  readonly enabled: boolean;
  readonly kinds: readonly ShareKind[];
} & (
  | { readonly mode: 'age'; readonly leaseDays: number }
  | { readonly mode: 'cutoff-date'; readonly cutoffMs: number }
);

export type Verdict = 'live' | 'expired' | 'undated';

export function formatDay(timeMs: number): string {
  return new Date(timeMs).toISOString().slice(0, 10);
}

/** A lease that was last renewed before this time has expired. */
export function cutoffOf(rule: ExpiryRule, nowMs: number): number {
  return rule.mode === 'age' ? nowMs - rule.leaseDays * DAY_MS : rule.cutoffMs;
}

/** Every write leaves a lease, so a share without one has lost it, and nobody knows whether it is wanted. */
export function judge({ kind, leases }: ShareRecord, rule: ExpiryRule, cutoffMs: number): Verdict {
  if (leases.length === 0 || leases.some(({ renewedMs }) => renewedMs < EARLIEST_LEASE_MS)) return 'undated';
  const expired = rule.kinds.includes(kind) && leases.every(({ renewedMs }) => renewedMs < cutoffMs);
  return expired ? 'expired' : 'live';
}
