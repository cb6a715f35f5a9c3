import { existsSync } from 'node:fs';
import pLimit from 'p-limit';
import { TahoeError, messageOf } from '../../grid/errors.js';
import { Keeper } from './keeper.js';
import { graphOf } from './ring.js';
import type { Stretch } from './ring.js';
import { SPANS } from './spans.js';
import type { Figures, Graph, Span } from './spans.js';

/** Samples further apart than this have a gap between them. */
const MAX_INTERVAL_MS = 150_000;
const SAVE_MS = 15 * 60_000;
/** Outlasts the pauses of a screen or a gatherer that reads once a minute. */
const IDLE_MS = 90_000;
const MAX_WAITING = 50_000;
const MAX_NAMES = 100;
const MAX_NAME_LENGTH = 400;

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

/** Figures over time, in a file of bounded size. A `Keeper` holds it while it is in use. */
export class History {
  readonly #inTurn = pLimit(1);
  readonly #now: () => number;
  readonly #previous = new Map<string, { readonly atMs: number; readonly figures: Figures }>();
  #waiting = new Map<string, Stretch[]>();
  #waitingCount = 0;
  #keeper: Keeper | undefined;
  #idleTimer: NodeJS.Timeout | undefined;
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
    if (Math.abs(toMs - this.#savedAt) >= SAVE_MS || this.#waitingCount > MAX_WAITING)
      await (this.#keeper ? this.save() : this.close());
  }

  async read(names: readonly string[], span: Span): Promise<Graph> {
    if (!Object.hasOwn(SPANS, span))
      throw new TahoeError(`the span must be one of ${Object.keys(SPANS).join(', ')}`);
    if (names.length > MAX_NAMES) throw new TahoeError(`ask for at most ${MAX_NAMES} series at once`);
    // A new node has nothing to start a keeper for.
    if (this.#isSaved && !this.#keeper && !existsSync(this.path))
      return graphOf(names, span, this.#now(), () => undefined);
    return this.#use((keeper) => keeper.run('read', names, span, this.#now()));
  }

  /** Never fails: what goes wrong is logged, and the next save tries again. */
  async save(): Promise<void> {
    if (this.#isSaved) return;
    this.#isSaved = true;
    this.#savedAt = this.#now();
    await this.#use((keeper) => keeper.run('save', this.path, this.#now())).catch((error: unknown) => {
      this.#isSaved = false;
      this.#note(error);
    });
  }

  /** Saves, and ends the keeper. Further use starts another. */
  async close(): Promise<void> {
    const saving = this.save();
    await this.#inTurn(() => {
      clearTimeout(this.#idleTimer);
      this.#keeper?.end();
      this.#keeper = undefined;
    });
    await saving;
  }

  #use<Value>(work: (keeper: Keeper) => Promise<Value>): Promise<Value> {
    const stretches = this.#waiting;
    this.#waiting = new Map();
    this.#waitingCount = 0;
    return this.#inTurn(async () => {
      clearTimeout(this.#idleTimer);
      this.#idleTimer = setTimeout(() => void this.close(), IDLE_MS).unref();
      const keeper = this.#keeper?.isLost === false ? this.#keeper : await this.#open();
      if (stretches.size > 0 && (await keeper.run('add', stretches)) > 0)
        this.#note('it holds as many series as it may, and leaves new ones out');
      return work(keeper);
    }).catch((error: unknown) => {
      throw new TahoeError(messageOf(error));
    });
  }

  async #open(): Promise<Keeper> {
    const keeper = new Keeper();
    const damage = await keeper.run('open', this.path).catch((error: unknown) => {
      keeper.end();
      throw error;
    });
    if (damage) this.host.warn(damage);
    return (this.#keeper = keeper);
  }

  readonly #note = (problem: unknown): void => {
    const note = `history of statistics: ${messageOf(problem)}`;
    if (note !== this.#lastNote) this.host.warn(note);
    this.#lastNote = note;
  };
}
