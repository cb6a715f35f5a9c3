export type Span = 'hour' | 'day' | 'week' | 'year';

export const SPANS: Readonly<Record<Span, { readonly stepMs: number; readonly points: number }>> = {
  hour: { stepMs: 30_000, points: 120 },
  day: { stepMs: 300_000, points: 288 },
  week: { stepMs: 1_800_000, points: 336 },
  year: { stepMs: 86_400_000, points: 365 },
};

/** Oldest first. Null is a gap: nothing was measured then. */
export type Points = readonly (number | null)[];

/** Point `i` is the mean over the step that starts at `startMs + i * stepMs`. The last step is under way. */
export interface Graph {
  readonly startMs: number;
  readonly stepMs: number;
  /** Every name that was asked for. Counters are in units a second. */
  readonly series: Readonly<Record<string, Points>>;
}

/** A node's figures at one moment, shaped as in /statistics?t=json. What is not a finite number is left out. */
export interface Figures {
  readonly counters: Readonly<Record<string, number | null>>;
  readonly stats: Readonly<Record<string, number | null>>;
}
