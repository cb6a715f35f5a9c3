import type { Unit } from '../../stats/names.js';
import { counted, formatBytes } from '../../text/amounts.js';

export const NONE = '-';
const PERIODS = [
  ['year', 365 * 86_400],
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
] as const;

type Maybe = number | null | undefined;

const brief = (value: number): string =>
  String(value >= 100 ? Math.round(value) : Number(value.toPrecision(2)));

export function bytes(value: Maybe): string {
  if (typeof value !== 'number') return NONE;
  return value < 1024 ? `${Math.round(value)} B` : formatBytes(value);
}

export const speed = (value: Maybe): string => (typeof value === 'number' ? `${bytes(value)}/s` : NONE);
export const percent = (value: Maybe): string =>
  typeof value === 'number' ? `${brief(value * 100)}%` : NONE;

export function latency(seconds: Maybe): string {
  if (typeof seconds !== 'number') return NONE;
  return seconds < 1 ? `${brief(Number((seconds * 1000).toFixed(2)))} ms` : `${brief(seconds)} s`;
}

/** In the largest unit that goes into it twice. */
export function period(seconds: number): string {
  const [unit, length] = PERIODS.find(([, each]) => seconds >= 2 * each) ?? ['second', 1];
  return counted(Math.max(0, Math.floor(seconds / length)), unit);
}

export function ago(timeMs: number | undefined, nowMs: number): string {
  if (timeMs === undefined) return 'never';
  return nowMs - timeMs < 60_000 ? 'just now' : `${period((nowMs - timeMs) / 1000)} ago`;
}

export function due(timeMs: number, nowMs: number): string {
  return timeMs - nowMs < 60_000 ? 'soon' : `in ${period((timeMs - nowMs) / 1000)}`;
}

/** A point of a graph. Those of counters are rates, and things that are counted read best by the minute. */
export function point(value: Maybe, unit: Unit, isRate: boolean): string {
  if (typeof value !== 'number') return NONE;
  if (unit === 'bytes') return isRate ? speed(value) : bytes(value);
  if (unit === 'fraction') return percent(value);
  if (unit === 'seconds') return latency(value);
  return isRate ? `${brief(value * 60)}/min` : brief(value);
}
