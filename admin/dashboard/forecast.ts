import { DAY_MS } from '../../grid/storage/expiry/rule.js';
import type { Forecast, Points } from './source.js';

const MIN_MEASURED_MS = DAY_MS / 4;
/** Further off than this, a trend says nothing. */
const HORIZON_MS = 3650 * DAY_MS;

/** Takes the median of the slopes between all pairs of points (Theil-Sen), which an outage does not sway. */
export function forecast(freeBytes: Points, stepMs: number): Forecast {
  const points = freeBytes.flatMap((bytes, index) =>
    bytes === null ? [] : [{ bytes, atMs: index * stepMs }],
  );
  const last = points.at(-1);
  if (!last || (points.length - 1) * stepMs < MIN_MEASURED_MS) return { state: 'unknown' };
  const rates = Float64Array.from(
    points.flatMap((later, index) =>
      points.slice(0, index).map(({ bytes, atMs }) => (bytes - later.bytes) / (later.atMs - atMs)),
    ),
  ).sort();
  const bytesPerMs = rates[rates.length >> 1] ?? 0;
  if (bytesPerMs <= 0 || last.bytes / bytesPerMs > HORIZON_MS) return { state: 'steady' };
  return {
    state: 'filling',
    seconds: Math.round(last.bytes / bytesPerMs / 1000),
    bytesPerDay: Math.round(bytesPerMs * DAY_MS),
  };
}
