import { createHash } from 'node:crypto';
import { OPERATIONS } from '../../grid/stats/latencies.js';
import { isStale } from '../gatherer/stats-file.js';
import type { GatheredNode } from '../gatherer/stats-file.js';
import { currentFigure, mayBeServer, serverTotal } from '../gatherer/totals.js';
import type { FigureName } from '../stats/names.js';
import type { Graph } from './protocol.js';

type Draw = (nodes: readonly GatheredNode[], nowMs: number) => Graph;

const INFO = "Over the gatherer's storage servers. The total is unknown while one is silent.";

/** Munin files a line's history under this name, so it must outlast changes of nickname and order. */
function fieldName({ url }: GatheredNode): string {
  return `node_${createHash('sha256').update(url).digest('hex').slice(0, 12)}`;
}

function byServer(title: string, unit: string, figure: FigureName): Draw {
  return (nodes, nowMs) => ({
    title,
    unit,
    info: INFO,
    fields: [
      { name: 'total', label: 'Total', value: serverTotal(nodes, figure, nowMs) },
      ...nodes.filter(mayBeServer).map((node) => ({
        name: fieldName(node),
        label: node.nickname,
        value: currentFigure(node, figure, nowMs),
      })),
    ],
  });
}

/** The graphs of what the gatherer knows, by the plugin's name without its prefix. */
export const GRID_GRAPHS: Readonly<Record<string, Draw>> = {
  grid_nodes(nodes, nowMs) {
    // When no entry is current, it may be the gatherer that is away.
    const isCurrent = nodes.some((node) => !isStale(node, nowMs));
    const silent = nodes.filter((node) => isStale(node, nowMs)).length;
    return {
      title: 'grid: nodes',
      unit: 'nodes',
      info: 'The nodes that the gatherer polls.',
      fields: [
        { name: 'answering', label: 'Answering', value: isCurrent ? nodes.length - silent : undefined },
        { name: 'silent', label: 'Silent', value: isCurrent ? silent : undefined, warning: '0:0' },
      ],
    };
  },
  grid_files: byServer('grid: files held', 'files', 'storage_server.total_bucket_count'),
  grid_diskused: byServer('grid: disk used', 'bytes', 'storage_server.disk_used'),
  grid_diskleft: byServer('grid: disk left', 'bytes', 'storage_server.disk_avail'),
  grid_disktotal: byServer('grid: disk total', 'bytes', 'storage_server.disk_total'),
  grid_operations: (nodes, nowMs) => ({
    title: 'grid: storage operations',
    unit: 'operations per second',
    info: INFO,
    fields: [...OPERATIONS, 'abort'].map((operation) => ({
      name: operation.replace('-', '_'),
      label: operation,
      isCounter: true,
      value: serverTotal(nodes, `storage_server.${operation}`, nowMs),
    })),
  }),
};
