import { SPANS } from './spans.js';
import type { Graph, Span } from './spans.js';

/** A value that held from one time until another. */
export interface Stretch {
  readonly fromMs: number;
  readonly toMs: number;
  readonly value: number;
}

/** The means of one series over one span. */
export interface Ring {
  /** The number of the newest step, counted from 1970. */
  step: number;
  /** How much of that step its mean covers. */
  weightMs: number;
  /** Ends with the newest step. NaN is a gap. */
  readonly means: Float32Array;
}

export function emptyRing(span: Span): Ring {
  return { step: 0, weightMs: 0, means: new Float32Array(SPANS[span].points).fill(NaN) };
}

/** Makes `step` the newest. After the clock was set back, what lies ahead of it is dropped. */
function moveTo(ring: Ring, step: number): void {
  const { means } = ring;
  const by = Math.max(-means.length, Math.min(means.length, step - ring.step));
  if (by === 0) return;
  if (by > 0) means.copyWithin(0, by).fill(NaN, means.length - by);
  else means.copyWithin(-by, 0).fill(NaN, 0, -by);
  ring.step = step;
  ring.weightMs = 0;
}

export function addStretch(ring: Ring, span: Span, { fromMs, toMs, value }: Stretch): void {
  const { stepMs, points } = SPANS[span];
  for (let step = Math.floor(fromMs / stepMs); step * stepMs < toMs; step++) {
    moveTo(ring, step);
    const weightMs = Math.min(toMs, (step + 1) * stepMs) - Math.max(fromMs, step * stepMs);
    const mean = ring.weightMs > 0 ? (ring.means[points - 1] ?? 0) : 0;
    ring.weightMs += weightMs;
    ring.means[points - 1] = mean + (value - mean) * (weightMs / ring.weightMs);
  }
}

export function graphOf(
  names: readonly string[],
  span: Span,
  nowMs: number,
  ringOf: (name: string) => Ring | undefined,
): Graph {
  const { stepMs, points } = SPANS[span];
  const step = Math.floor(nowMs / stepMs);
  const series = names.map((name) => {
    const ring = ringOf(name) ?? emptyRing(span);
    moveTo(ring, step);
    return [name, Array.from(ring.means, (mean) => (Number.isFinite(mean) ? mean : null))] as const;
  });
  return { startMs: (step - points + 1) * stepMs, stepMs, series: Object.fromEntries(series) };
}
