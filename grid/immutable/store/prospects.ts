import { UnhappyError } from '../../errors.js';
import { happiness } from '../../placement/happiness.js';
import { planShares } from '../../placement/plan.js';
import type { Holder } from './holder.js';

export interface Spread {
  readonly happiness: number;
  /** Distinct shares. */
  readonly shares: number;
}

export interface Requirement {
  readonly needed: number;
  readonly happy: number;
  readonly total: number;
}

/** The shares that each server holds or is being sent. */
export function expectedHoldings(holders: readonly Holder[]): Map<Holder, number[]> {
  return new Map(holders.map((holder) => [holder, [...holder.held, ...holder.writers.keys()]]));
}

/** Where the upload ends if the shares under way arrive, and the `writable` servers take what is missing. */
export function prospect(holders: readonly Holder[], writable: readonly Holder[], total: number): Spread {
  const holdings = expectedHoldings(holders);
  for (const [holder, shares] of writable.length > 0 ? planShares(total, writable, holdings) : []) {
    holdings.get(holder)?.push(...shares);
  }
  return { happiness: happiness(holdings), shares: new Set([...holdings.values()].flat()).size };
}

export function suffices(spread: Spread, { needed, happy }: Requirement): boolean {
  return spread.happiness >= happy && spread.shares >= needed;
}

const STATE_WORDS = { full: 'full or read-only', slow: 'too slow', failed: 'failed', away: 'not connected' };

export function unhappyError(holders: readonly Holder[], best: Spread, wanted: Requirement): UnhappyError {
  const counts = Object.entries(STATE_WORDS).flatMap(([state, words]) => {
    const { length } = holders.filter((holder) => holder.state === state);
    return length > 0 ? [`, ${length} ${words}`] : [];
  });
  const problem = holders.find((holder) => holder.problem)?.problem;
  return new UnhappyError(
    `could place ${best.shares} of ${wanted.total} shares on ${best.happiness} distinct servers, but ` +
      `shares.happy is ${wanted.happy} and shares.needed is ${wanted.needed} ` +
      `(${holders.length} servers known${counts.join('')}${problem ? `; ${problem}` : ''}); ` +
      'bring servers back, add or free space, or lower shares.happy',
  );
}
