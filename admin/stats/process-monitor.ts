import type { Statistics } from './names.js';

const TICK_SECONDS = 1;
const CPU_MINUTES = [1, 5, 15];
const KEPT_TICKS = (15 * 60) / TICK_SECONDS;
const LOAD_TICKS = 60 / TICK_SECONDS;

/** In seconds. */
interface Times {
  readonly wall: number;
  readonly cpu: number;
}

function processTimes(): Times {
  const { user, system } = process.cpuUsage();
  return { wall: performance.now() / 1000, cpu: (user + system) / 1e6 };
}

/** The process's use of CPU and memory, and how late its event loop runs a timer. */
export class ProcessMonitor {
  readonly #ticks: Times[];
  readonly #timer = setInterval(() => this.#tick(), TICK_SECONDS * 1000).unref();

  constructor(private readonly times = processTimes) {
    this.#ticks = [times()];
  }

  close(): void {
    clearInterval(this.#timer);
  }

  stats(): Statistics['stats'] {
    const now = this.times();
    const { rss, heapUsed } = process.memoryUsage();
    const ticks = this.#ticks.slice(-LOAD_TICKS - 1);
    const delays = ticks
      .slice(1)
      .map(({ wall }, index) => Math.max(0, wall - (ticks[index]?.wall ?? wall) - TICK_SECONDS));
    const stats: Statistics['stats'] = {
      'node.uptime': now.wall,
      'cpu_monitor.total': now.cpu,
      'load_monitor.avg_load': delays.reduce((sum, delay) => sum + delay / delays.length, 0),
      'load_monitor.max_load': Math.max(0, ...delays),
      'drive.memory.rss': rss,
      'drive.memory.heap': heapUsed,
    };
    for (const minutes of CPU_MINUTES) {
      const then = this.#ticks.findLast(({ wall }) => wall <= now.wall - 60 * minutes);
      if (then) stats[`cpu_monitor.${minutes}min_avg`] = (now.cpu - then.cpu) / (now.wall - then.wall);
    }
    return stats;
  }

  #tick(): void {
    // One more, since a timer may fire a moment early.
    if (this.#ticks.push(this.times()) > KEPT_TICKS + 2) this.#ticks.shift();
  }
}
