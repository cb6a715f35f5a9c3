import type { Tally } from '../../../grid/storage/expiry/tally.js';
import { bar } from '../draw/charts.js';
import type { Size } from '../draw/layout.js';
import { faint, fit } from '../draw/line.js';
import type { Line } from '../draw/line.js';

/** The first day of each bar, from the finest division to the coarsest. A lease lasts 31 days by default. */
const DIVISIONS = [
  [0, 1, 3, 7, 14, 21, 31, 60, 180],
  [0, 1, 7, 14, 31, 90],
  [0, 7, 31],
];
const LABEL_WIDTH = 13;
const COUNT_WIDTH = 10;

function labelOf(from: number, until: number): string {
  if (until === Infinity) return `${from}+ days`;
  return until === 1 ? 'under a day' : `${from}-${until - 1} days`;
}

/** Bars that begin at `expiryDays` or later stand out. */
export function leaseHistogram(
  tallies: readonly Tally[],
  expiryDays: number,
  { width, height }: Size,
): Line[] {
  const ages = tallies.flatMap(({ leaseAges }) => Object.entries(leaseAges));
  const starts = DIVISIONS.find(({ length }) => length <= height) ?? [0, 31];
  const bars = starts.map((from, index) => {
    const until = starts[index + 1] ?? Infinity;
    const within = ages.filter(([age]) => Number(age) >= from && Number(age) < until);
    return { from, until, count: within.reduce((sum, [, count]) => sum + count, 0) };
  });
  const most = Math.max(...bars.map(({ count }) => count));
  return bars.map(({ from, until, count }) => [
    fit(faint(labelOf(from, until)), LABEL_WIDTH),
    bar(count / most, width - LABEL_WIDTH - COUNT_WIDTH, from >= expiryDays ? 'warning' : 'accent'),
    fit(count > 0 ? String(count) : faint('0'), COUNT_WIDTH, 'right'),
  ]);
}
