import type { Command } from 'commander';
import type { DeepStatsReport, HistogramRow } from '../../grid/walk/deep-stats.js';
import { print, showProgress } from '../cli/terminal.js';
import { streamManifest } from './manifest-stream.js';

const SHOWN = [
  'count-immutable-files',
  'count-mutable-files',
  'count-literal-files',
  'count-files',
  'count-directories',
  'size-immutable-files',
  'size-literal-files',
  'size-directories',
  'largest-directory',
  'largest-immutable-file',
] as const;
const LABEL_WIDTH = Math.max(...SHOWN.map((key) => key.length));
const PREFIXES = 'kMGTPE';

/** Python rounds an exact half to the even digit, where `toFixed` rounds it up. */
function twoDecimals(value: number): string {
  return ((value * 8) % 4 === 1 ? value - 0.001 : value).toFixed(2);
}

/** As Tahoe-LAFS writes it, with a small k in "kiB" too. */
function inBothUnits(bytes: number): string {
  const scaled = (base: number, unit: string): string => {
    if (bytes < 1024) return `${bytes} B`;
    let power = 1;
    while (power < PREFIXES.length && bytes >= base ** (power + 1)) power++;
    return `${twoDecimals(bytes / base ** power)} ${PREFIXES.charAt(power - 1)}${unit}`;
  };
  return `(${scaled(1000, 'B')}, ${scaled(1024, 'iB')})`;
}

function histogramLines(rows: HistogramRow[]): string[] {
  const widthOf = (column: 1 | 2): number => Math.max(...rows.map((row) => String(row[column]).length));
  return rows.flatMap(([smallest, largest, count], index) => {
    const range = `${String(smallest).padStart(widthOf(1))}-${String(largest).padEnd(widthOf(1))}`;
    const line = `${range} : ${String(count).padEnd(widthOf(2))}    ${inBothUnits(largest)}`;
    if (index === 0) return ['Size Histogram:', line];
    return rows[index - 1]?.[1] === smallest - 1 ? line : [`${' '.repeat(widthOf(1) - 1)}...`, line];
  });
}

function statsLines(stats: DeepStatsReport): string[] {
  const totals = SHOWN.map((key) => {
    const isLarge = !key.startsWith('count-') && stats[key] > 1000;
    return `${key.padStart(LABEL_WIDTH)}: ${stats[key]}${isLarge ? `    ${inBothUnits(stats[key])}` : ''}`;
  });
  return ['Counts and Total Sizes:', ...totals, ...histogramLines(stats['size-files-histogram'])];
}

/** From a streamed manifest and not a handle, so that the walk ends with the command. */
export async function printStats(command: Command, where: string, raw: boolean): Promise<void> {
  let count = 0;
  for await (const batch of streamManifest(command, where)) {
    showProgress(`Counting: ${(count += batch.length)} so far`);
    for (const { unit } of batch) {
      if (unit.type !== 'stats') continue;
      const json = JSON.stringify({ ...unit.stats, finished: true }, undefined, 1);
      print(...(raw ? json.split('\n') : statsLines(unit.stats)));
    }
  }
}
