import type { Size } from './layout.js';
import { faint, fit, toned } from './line.js';
import type { Line, Tone } from './line.js';

const RISING = ' ▁▂▃▄▅▆▇█';
const AXIS_WIDTH = 12;

/** Null stands for a time without a measurement. */
export type Points = readonly (number | null)[];

export const known = (points: Points): number[] => points.filter((point) => point !== null);
export const peakOf = (points: Points): number => Math.max(0, ...known(points));

export function meanOf(points: Points): number | null {
  const values = known(points);
  return values.length > 0 ? values.reduce((sum, value) => sum + value) / values.length : null;
}

/** One point for each column: the mean of those that fall into it. */
function resampled(points: Points, width: number): Points {
  return Array.from({ length: Math.max(0, width) }, (_, column) => {
    const from = Math.floor((column * points.length) / width);
    return meanOf(points.slice(from, Math.max(from + 1, Math.floor(((column + 1) * points.length) / width))));
  });
}

/** Rows from the top. Zero, a little and no measurement each look different. */
function columns(points: Points, peak: number, height: number, tone: Tone): Line[] {
  return Array.from({ length: height }, (_, row) => {
    const below = (height - 1 - row) * 8;
    return points.map((point) => {
      if (point === null || point <= 0) return below === 0 ? faint(point === null ? '·' : '_') : ' ';
      const eighths = Math.max(1, Math.round((point / peak) * height * 8)) - below;
      return toned(tone, RISING.charAt(Math.max(0, Math.min(8, eighths))));
    });
  });
}

export function sparkline(points: Points, { width, height }: Size, tone: Tone): Line[] {
  const shown = resampled(points, width);
  return columns(shown, peakOf(shown), height, tone);
}

/** An area graph with its scale at the left. */
export function graph(
  points: Points,
  { width, height }: Size,
  tone: Tone,
  format: (value: number) => string,
): Line[] {
  const shown = resampled(points, width - AXIS_WIDTH - 1);
  const peak = peakOf(shown);
  return columns(shown, peak, height, tone).map((line, row) => {
    const marked = peak > 0 && (row === 0 || (height >= 4 && row === Math.floor(height / 2)));
    const label = marked ? format((peak * (height - row)) / height) : '';
    return [fit(faint(label), AXIS_WIDTH, 'right'), faint(marked ? '┤' : '│'), line];
  });
}

/** The line below a graph: `labels` at even distances, from its left edge to its right. */
export function timeAxis(labels: readonly string[], width: number): Line {
  const length = Math.max(0, width - AXIS_WIDTH - 1);
  let axis = '─'.repeat(length);
  labels.forEach((label, index) => {
    const at = Math.max(0, Math.round((index / (labels.length - 1)) * (length - label.length)));
    axis = axis.slice(0, at) + label + axis.slice(at + label.length);
  });
  return faint(`${' '.repeat(AXIS_WIDTH)}└${axis}`);
}

/** Anything above zero shows. */
export function bar(fraction: number, width: number, tone: Tone, rest = '·'): Line {
  const room = Math.max(1, width);
  const full = fraction > 0 ? Math.max(1, Math.min(room, Math.round(fraction * room))) : 0;
  return [toned(tone, '■'.repeat(full)), faint(rest.repeat(room - full))];
}
