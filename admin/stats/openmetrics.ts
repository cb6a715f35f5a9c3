import { FIGURES } from './names.js';
import type { Statistics } from './names.js';

export const OPENMETRICS_TYPE = 'application/openmetrics-text; version=1.0.0; charset=utf-8';

function helpFor(name: string): string {
  const { label = name, unit = 'count' } = FIGURES.get(name) ?? {};
  const text = label.replace(/, percentile .*/, '');
  return unit === 'count' ? text : `${text} (${unit})`;
}

/**
 * Under Tahoe-LAFS's names, which dashboards rely on, except that a hyphen, which no parser takes, becomes an
 * underscore. No type is declared: that would oblige counters to end in `_total`, and forbid it to gauges.
 */
export function openMetrics(statistics: Statistics): string {
  const lines = [];
  let lastFamily;
  for (const group of ['counters', 'stats'] as const) {
    for (const name of Object.keys(statistics[group]).sort()) {
      const [, stem = name, percent, tenths = ''] = /^(.*)\.(\d\d)_(\d)_percentile$/.exec(name) ?? [];
      const family = `tahoe_${group}_${stem.replace(/\W/g, '_')}`;
      if (family !== lastFamily) lines.push(`# HELP ${family} ${helpFor(name)}`);
      lastFamily = family;
      const labels = percent === undefined ? '' : `{quantile="0.${percent}${tenths}"}`;
      lines.push(`${family}${labels} ${statistics[group][name] ?? NaN}`);
    }
  }
  return `${lines.join('\n')}\n# EOF\n`;
}
