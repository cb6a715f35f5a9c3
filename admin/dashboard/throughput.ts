import type { Figures, Snapshot } from './source.js';

const MAX_POINTS = 300;
/** Samples further apart than this have a gap between them. */
const MAX_SECONDS = 10;

/** Rates between one look at a node's statistics and the next, by the node's own clock. */
export class Throughput {
  #previous: Figures | undefined;
  #rates: Snapshot['throughput'] = { upload: [], download: [] };

  add(figures: Figures): Snapshot['throughput'] {
    const previous = this.#previous;
    const seconds = (figures.stats['node.uptime'] ?? NaN) - (previous?.stats['node.uptime'] ?? NaN);
    if (seconds === 0) return this.#rates;
    this.#previous = figures;
    if (!previous) return this.#rates;
    const rate = (name: string): number | null => {
      const bytes = (figures.counters[name] ?? 0) - (previous.counters[name] ?? 0);
      return seconds > 0 && seconds <= MAX_SECONDS && bytes >= 0 ? bytes / seconds : null;
    };
    return (this.#rates = {
      upload: [...this.#rates.upload, rate('drive.grid.bytes_written')].slice(-MAX_POINTS),
      download: [...this.#rates.download, rate('drive.grid.bytes_read')].slice(-MAX_POINTS),
    });
  }
}
