import { DAY_MS, formatDay } from './rule.js';
import type { ExpiryRule } from './rule.js';
import type { CrawlState } from './state.js';

// Reasons not to delete shares although their leases have expired. Each is a sentence with its remedy.

const LONG_GAP_MS = 7 * DAY_MS;
const LONGEST_WAIT_MS = 31 * DAY_MS;

/**
 * After a long gap, either the server was off and nobody could renew, or its clock has jumped. Both look the
 * same from here, and both are cured by giving the clients their time back.
 */
export function noteTime(state: CrawlState, nowMs: number): void {
  const gap = nowMs - state.seenMs;
  if (gap > LONG_GAP_MS) state.waitUntilMs = Math.max(state.waitUntilMs, nowMs + gap);
  state.waitUntilMs = Math.min(state.waitUntilMs, nowMs + LONGEST_WAIT_MS);
  state.seenMs = nowMs;
}

export function gapHold(rule: ExpiryRule, { waitUntilMs }: CrawlState, nowMs: number): string | undefined {
  if (rule.mode !== 'age' || nowMs >= waitUntilMs) return undefined;
  return `the store was off for over a week, or the clock has jumped; check the date, and give clients until ${formatDay(waitUntilMs)} to renew their leases`;
}

export function futureCutoffHold(cutoffMs: number, nowMs: number): string | undefined {
  if (cutoffMs <= nowMs) return undefined;
  return `expire.cutoff_date is in the future, so even new shares count as expired; correct it, or wait until ${formatDay(cutoffMs)}`;
}

/** If a whole renewal began after the cutoff, nothing that it reached can have expired. */
export function renewalHold(renewedMs: number | undefined, cutoffMs: number): string | undefined {
  // Leases are dated in whole seconds.
  if (renewedMs !== undefined && renewedMs - 1000 >= cutoffMs) return undefined;
  const when =
    renewedMs === undefined
      ? 'has not yet renewed the leases on all its files'
      : `last renewed the leases on all its files on ${formatDay(renewedMs)}, which the rule counts as expired`;
  return `this node ${when}; leave it running until "tahoe-drive status" shows a renewal`;
}
