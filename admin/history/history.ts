import pLimit from 'p-limit';
import { TahoeError, messageOf } from '../../grid/errors.js';
import { workerJobs } from '../../grid/workers/pool.js';
import type { JobRunner } from '../../grid/workers/pool.js';
import type * as database from './database.js';
import type { Stretch } from './ring.js';
import { SPANS } from './spans.js';
import type { Figures, Graph, Span } from './spans.js';

/** Samples further apart than this have a gap between them. */
const MAX_INTERVAL_MS = 150_000;
const SAVE_MS = 15 * 60_000;
const MAX_WAITING = 20_000;
const MAX_NAMES = 100;
const MAX_NAME_LENGTH = 400;

const jobs = workerJobs<typeof database>(new URL('./database.js', import.meta.url));

type Thread = JobRunner<typeof database>;

export interface HistoryHost {
  readonly warn: (message: string) => void;
  readonly now?: (() => number) | undefined;
}

function finiteEntries(values: Figures['stats']): [string, number][] {
  return Object.entries(values).filter((entry): entry is [string, number] => Number.isFinite(entry[1]));
}

/** What held between two samples: the rate of each counter, and the later value of each stat. */
function between(earlier: Figures, later: Figures, seconds: number): [string, number][] {
  const restarted =
    (later.stats['node.uptime'] ?? Infinity) < Math.max(seconds / 2, earlier.stats['node.uptime'] ?? 0);
  const rates = finiteEntries(later.counters).map(([name, count]): [string, number] => {
    // Tahoe-LAFS lists a counter only once it has counted something.
    const before = earlier.counters[name] ?? 0;
    return [name, (restarted || count < before ? count : count - before) / seconds];
  });
  return [...new Map([...finiteEntries(later.stats), ...rates])];
}

/** Figures over time, in a file of bounded size. A worker thread loads sql.js and the file at the first need. */
export class History {
  readonly #inTurn = pLimit(1);
  readonly #now: () => number;
  readonly #previous = new Map<string, { readonly atMs: number; readonly figures: Figures }>();
  #waiting = new Map<string, Stretch[]>();
  #waitingCount = 0;
  #thread: Thread | undefined;
  #savedAt: number;
  #isSaved = true;
  #lastNote: string | undefined;

  constructor(
    private readonly path: string,
    private readonly host: HistoryHost,
  ) {
    this.#now = host.now ?? Date.now;
    this.#savedAt = this.#now();
  }

  /** Takes a sample, whose series are named `prefix` and the figure's name. Saves now and then. Never fails. */
  async record(figures: Figures, prefix = ''): Promise<void> {
    const toMs = this.#now();
    const earlier = this.#previous.get(prefix);
    this.#previous.set(prefix, { atMs: toMs, figures: structuredClone(figures) });
    if (!earlier || toMs <= earlier.atMs || toMs - earlier.atMs > MAX_INTERVAL_MS) return;
    for (const [name, value] of between(earlier.figures, figures, (toMs - earlier.atMs) / 1000)) {
      if (name.length > MAX_NAME_LENGTH) continue;
      const stretches = this.#waiting.get(prefix + name) ?? [];
      stretches.push({ fromMs: earlier.atMs, toMs, value });
      this.#waiting.set(prefix + name, stretches);
      this.#waitingCount++;
    }
    this.#isSaved = false;
    if (Math.abs(toMs - this.#savedAt) >= SAVE_MS) await this.save();
    else if (this.#waitingCount > MAX_WAITING) await this.#use(() => Promise.resolve()).catch(this.#note);
  }

  async read(names: readonly string[], span: Span): Promise<Graph> {
    if (!Object.hasOwn(SPANS, span))
      throw new TahoeError(`the span must be one of ${Object.keys(SPANS).join(', ')}`);
    if (names.length > MAX_NAMES) throw new TahoeError(`ask for at most ${MAX_NAMES} series at once`);
    return this.#use((thread) => thread.run('read', [this.path, names, span, this.#now()]));
  }

  /** Never fails: what goes wrong is logged, and the next save tries again. */
  async save(): Promise<void> {
    if (this.#isSaved) return;
    this.#isSaved = true;
    this.#savedAt = this.#now();
    await this.#use((thread) => thread.run('save', [this.path, this.#now()])).catch((error: unknown) => {
      this.#isSaved = false;
      this.#note(error);
    });
  }

  async close(): Promise<void> {
    await this.save();
    await this.#inTurn(async () => {
      await this.#thread?.run('close', [this.path]).catch(this.#note);
      this.#thread = undefined;
    });
  }

  #use<Value>(work: (thread: Thread) => Promise<Value>): Promise<Value> {
    const stretches = this.#waiting;
    this.#waiting = new Map();
    this.#waitingCount = 0;
    return this.#inTurn(async () => {
      const thread = this.#thread ?? jobs.pinned();
      try {
        const damage = this.#thread ? undefined : await thread.run('open', [this.path]);
        if (damage) this.host.warn(damage);
        this.#thread = thread;
        if (stretches.size > 0 && (await thread.run('add', [this.path, stretches])) > 0)
          this.#note('it holds as many series as it may, and leaves new ones out');
        return await work(thread);
      } catch (error) {
        // The thread has ended, and another must load the file.
        if (error instanceof TahoeError && error.retryable) this.#thread = undefined;
        throw error instanceof TahoeError ? error : new TahoeError(messageOf(error));
      }
    });
  }

  readonly #note = (problem: unknown): void => {
    const note = `history of statistics: ${messageOf(problem)}`;
    if (note !== this.#lastNote) this.host.warn(note);
    this.#lastNote = note;
  };
}
