import { TahoeError } from '../../grid/errors.js';

export const RULES = ['last', 'daily', 'weekly', 'monthly', 'yearly'] as const;
export type Rule = (typeof RULES)[number];
export type Policy = Readonly<Partial<Record<Rule, number | undefined>>>;
export type Reason = Rule | 'newest' | 'latest' | 'future';

const DAY_MS = 86_400_000;
/** 1 January 1970 was three days after a Monday. */
const EPOCH_WEEKDAY = 3;

const dayOf = (time: Date): number => Math.floor(time.getTime() / DAY_MS);

/** In UTC, as the names of snapshots are, so that every machine comes to the same result. */
const PERIOD_OF: Record<Rule, (time: Date, index: number) => number> = {
  last: (_, index) => index,
  daily: dayOf,
  weekly: (time) => Math.floor((dayOf(time) + EPOCH_WEEKDAY) / 7),
  monthly: (time) => time.getUTCFullYear() * 12 + time.getUTCMonth(),
  yearly: (time) => time.getUTCFullYear(),
};

export function checkPolicy(policy: Policy): void {
  if (RULES.some((rule) => policy[rule])) return;
  throw new TahoeError('the policy keeps nothing; give a --keep flag above 0, such as --keep-daily 7');
}

/**
 * Why each snapshot stays; one without a reason can go. `snapshots` are oldest first. A rule of N keeps the
 * newest snapshot of each of the last N periods that have one.
 */
export function reasonsToKeep<Snapshot extends { readonly time: Date; readonly isLatest: boolean }>(
  snapshots: readonly Snapshot[],
  policy: Policy,
  now: Date,
): { snapshot: Snapshot; reasons: Reason[] }[] {
  checkPolicy(policy);
  // What a wrong clock has dated ahead must not use up the places of the real snapshots.
  const verdicts = snapshots.map((snapshot) => {
    const reasons: Reason[] = snapshot.time > now ? ['future'] : [];
    return { snapshot, reasons };
  });
  const newestFirst = verdicts.filter(({ reasons }) => reasons.length === 0).reverse();
  newestFirst[0]?.reasons.push('newest');
  for (const rule of RULES) {
    const periods = new Set<number>();
    for (const [index, { snapshot, reasons }] of newestFirst.entries()) {
      if (periods.size >= (policy[rule] ?? 0)) break;
      const period = PERIOD_OF[rule](snapshot.time, index);
      if (!periods.has(period)) reasons.push(rule);
      periods.add(period);
    }
  }
  for (const { snapshot, reasons } of verdicts) {
    if (snapshot.isLatest && reasons.length === 0) reasons.push('latest');
  }
  return verdicts;
}
