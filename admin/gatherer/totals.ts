import { isStale } from './stats-file.js';
import type { GatheredNode } from './stats-file.js';

/** A storage server's figure, undefined when it is not current. */
export function currentFigure(node: GatheredNode, name: string, nowMs: number): number | undefined {
  if (isStale(node, nowMs)) return undefined;
  return node.stats.stats[name] ?? node.stats.counters[name];
}

/** A node that has never answered may be one. */
export function mayBeServer({ timestamp, stats }: GatheredNode): boolean {
  return timestamp === 0 || Object.keys(stats.stats).some((name) => name.startsWith('storage_server.'));
}

/** The sum over the storage servers. Undefined while one is stale: a part would look like a sudden loss. */
export function serverTotal(nodes: readonly GatheredNode[], name: string, nowMs: number): number | undefined {
  const servers = nodes.filter(mayBeServer);
  if (servers.length === 0 || servers.some((node) => isStale(node, nowMs))) return undefined;
  // Tahoe-LAFS leaves out a count that is still zero.
  return servers.reduce((sum, node) => sum + (currentFigure(node, name, nowMs) ?? 0), 0);
}
