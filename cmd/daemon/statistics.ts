import type { Statistics } from '../../admin/stats/names.js';

export function gatherStatistics(): Promise<Statistics> {
  return Promise.resolve({
    counters: {},
    stats: { 'node.uptime': process.uptime(), 'drive.memory.rss': process.memoryUsage.rss() },
  });
}
