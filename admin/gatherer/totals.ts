import { FIGURES } from '../stats/names.js';
import { isStale } from './stats-file.js';
import type { GatheredNode } from './stats-file.js';

/** A storage server's figure, undefined when it is not current. */
export function currentFigure(node: GatheredNode, name: string, nowMs: number): number | undefined {
  if (isStale(node, nowMs)) return undefined;
  // Tahoe-LAFS leaves out a count that is still zero.
  return FIGURES.get(name)?.kind === 'counter' ? (node.stats.counters[name] ?? 0) : node.stats.stats[name];
}

/** A node that has never answered may be one. */
export function mayBeServer({ timestamp, stats }: GatheredNode): boolean {
  return timestamp === 0 || Object.keys(stats.stats).some((name) => name.startsWith('storage_server.'));
}

/** The sum over the storage servers. Undefined while one has no figure: a part would look like a sudden loss. */
export function serverTotal(nodes: readonly GatheredNode[], name: string, nowMs: number): number | undefined {
  const values = nodes.filter(mayBeServer).map((node) => currentFigure(node, name, nowMs) ?? NaN);
  const total = values.reduce((sum, value) => sum + value, 0);
  return values.length === 0 || Number.isNaN(total) ? undefined : total;
}
