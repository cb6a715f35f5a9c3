import type { Visit } from './walk.js';

const API_VERSION = 1;

const ZEROS = {
  'count-immutable-files': 0,
  'count-mutable-files': 0,
  'count-literal-files': 0,
  'count-files': 0,
  'count-directories': 0,
  'count-unknown': 0,
  'size-immutable-files': 0,
  'size-literal-files': 0,
  'size-directories': 0,
  'largest-directory': 0,
  'largest-directory-children': 0,
  'largest-immutable-file': 0,
};

type Totals = typeof ZEROS;
export type HistogramRow = [smallest: number, largest: number, count: number];

/** With the keys of Tahoe-LAFS's web API. The sizes of mutable files are not in their caps, and are left out. */
export interface DeepStatsReport extends Totals {
  'api-version': number;
  'size-files-histogram': HistogramRow[];
}

/** Two buckets for each power of ten: up to 0, 3, 10, 31, 100 and so on. */
function largestIn(bucket: number): number {
  if (bucket <= 0) return bucket;
  return Math.floor(10 ** Math.floor(bucket / 2) * (bucket % 2 ? Math.sqrt(10) : 1));
}

/** Counts and sizes of what a walk visits. */
export class DeepStats {
  readonly #totals = { ...ZEROS };
  readonly #histogram: number[] = [];

  add({ cap, listing }: Visit): void {
    const totals = this.#totals;
    switch (cap.kind) {
      case 'directory':
        totals['count-directories']++;
        totals['size-directories'] += listing?.packed.length ?? 0;
        this.#raise('largest-directory', listing?.packed.length ?? 0);
        this.#raise('largest-directory-children', listing?.count ?? 0);
        break;
      case 'mutable-read':
      case 'mutable-write':
        totals['count-files']++;
        totals['count-mutable-files']++;
        break;
      case 'literal':
        this.#addSized('literal', cap.size);
        break;
      case 'chk':
        this.#addSized('immutable', cap.size);
        this.#raise('largest-immutable-file', cap.size);
        break;
      default:
        totals['count-unknown']++;
    }
  }

  report(): DeepStatsReport {
    const histogram = this.#histogram.flatMap((count, bucket): HistogramRow[] => [
      [largestIn(bucket - 1) + 1, largestIn(bucket), count],
    ]);
    return { 'api-version': API_VERSION, ...this.#totals, 'size-files-histogram': histogram };
  }

  #raise(key: keyof Totals, value: number): void {
    this.#totals[key] = Math.max(this.#totals[key], value);
  }

  #addSized(kind: 'literal' | 'immutable', size: number): void {
    this.#totals['count-files']++;
    this.#totals[`count-${kind}-files`]++;
    this.#totals[`size-${kind}-files`] += size;
    let bucket = 0;
    while (size > largestIn(bucket)) bucket++;
    this.#histogram[bucket] = (this.#histogram[bucket] ?? 0) + 1;
  }
}
