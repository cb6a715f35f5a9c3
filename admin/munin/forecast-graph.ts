import { DAY_MS } from '../../grid/storage/expiry/rule.js';
import type { Forecast } from '../dashboard/source.js';
import type { Graph } from './protocol.js';

export const NO_FORECAST: Forecast = { state: 'unknown' };

export function forecastGraph(title: string, forecast: Forecast): Graph {
  const value = forecast.state === 'filling' ? (forecast.seconds * 1000) / DAY_MS : undefined;
  return {
    title,
    unit: 'days',
    info: "At the last week's rate. Unknown while free space is not shrinking.",
    fields: [{ name: 'days', label: 'Days until full', value, warning: '30:', critical: '7:' }],
  };
}
