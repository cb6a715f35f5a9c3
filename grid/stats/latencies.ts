const WINDOW = 1000;

/** The storage operations that Tahoe-LAFS times. */
export const OPERATIONS = [
  'allocate',
  'write',
  'close',
  'get',
  'read',
  'readv',
  'writev',
  'add-lease',
  'renew',
  'cancel',
] as const;
export type Operation = (typeof OPERATIONS)[number];

/** Each is null until there are `least` samples. */
export const PERCENTILES = [
  { name: '01_0_percentile', permille: 10, least: 100 },
  { name: '10_0_percentile', permille: 100, least: 10 },
  { name: '50_0_percentile', permille: 500, least: 10 },
  { name: '90_0_percentile', permille: 900, least: 10 },
  { name: '95_0_percentile', permille: 950, least: 20 },
  { name: '99_0_percentile', permille: 990, least: 100 },
  { name: '99_9_percentile', permille: 999, least: 1000 },
] as const;

/** The durations of the last thousand calls of one operation. */
export class Latencies {
  readonly #ring = new Float64Array(WINDOW);
  calls = 0;

  add(seconds: number): void {
    this.#ring[this.calls++ % WINDOW] = seconds;
  }

  summary(): Record<string, number | null> {
    const sorted = this.#ring.slice(0, this.calls).sort();
    const size = sorted.length;
    const summary: Record<string, number | null> = {
      samplesize: size,
      mean: size > 1 ? sorted.reduce((sum, seconds) => sum + seconds) / size : null,
    };
    for (const { name, permille, least } of PERCENTILES)
      summary[name] = size < least ? null : (sorted[Math.floor((permille * size) / 1000)] ?? null);
    return summary;
  }
}
