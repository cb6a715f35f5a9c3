import { join } from 'node:path';
import { forecast } from '../dashboard/forecast.js';
import type { Forecast } from '../dashboard/source.js';
import type { History } from '../history/history.js';
import { FIGURES } from '../stats/names.js';
import type { FigureName } from '../stats/names.js';
import type { GatheredNode } from './stats-file.js';
import { serverTotal } from './totals.js';

/** The series of the totals start with this, and those of a node with its address. */
export const TOTAL_PREFIX = 'total/';

const FREE = 'storage_server.disk_avail';
const TOTALLED: readonly FigureName[] = [
  FREE,
  'storage_server.disk_used',
  'storage_server.disk_total',
  'storage_server.total_bucket_count',
];

export function gathererHistoryPath(nodeDirectory: string): string {
  return join(nodeDirectory, 'stats.sqlite');
}

/** The history has room for only so many series, which one node must not fill with names of its own. */
function worthKeeping(group: Readonly<Record<string, number>>): Record<string, number> {
  const kept = Object.entries(group).filter(([name]) => FIGURES.has(name) && !name.includes('.latencies.'));
  return Object.fromEntries(kept);
}

export async function recordPoll(
  history: History,
  nodes: readonly GatheredNode[],
  nowMs: number,
): Promise<void> {
  const totals = TOTALLED.map((name) => [name, serverTotal(nodes, name, nowMs) ?? null] as const);
  await history.record({ counters: {}, stats: Object.fromEntries(totals) }, TOTAL_PREFIX);
  for (const { url, stats, problem } of nodes) {
    if (problem !== undefined) continue;
    await history.record({ counters: worthKeeping(stats.counters), stats: worthKeeping(stats.stats) }, url);
  }
}

/** When the servers' disks, taken together, will be full. */
export async function forecastTotal(
  history: History,
  nodes: readonly GatheredNode[],
  nowMs: number,
): Promise<Forecast> {
  if (serverTotal(nodes, FREE, nowMs) === undefined) return { state: 'unknown' };
  const { series, stepMs } = await history.read([TOTAL_PREFIX + FREE], 'week');
  return forecast(series[TOTAL_PREFIX + FREE] ?? [], stepMs);
}
