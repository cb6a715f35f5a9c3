import { TahoeError } from '../../grid/errors.js';
import { withController } from '../../grid/tasks/abort.js';
import { askFigures, askNickname } from './ask-node.js';
import { NO_FIGURES } from './figures.js';
import type { GatheredNode } from './stats-file.js';

export const MAX_NODES = 256;
const DEADLINE_MS = 10_000;

export interface PollOptions {
  readonly intervalSeconds: number;
  readonly signal?: AbortSignal;
  readonly deadlineMs?: number;
}

/** Asks the same nodes again and again, and remembers what each said last. */
export class Poller {
  readonly #options: PollOptions;
  /** A nickname changes only with a restart, and the page that has it costs the node more than its figures. */
  readonly #named = new Set<string>();
  #nodes: readonly GatheredNode[];

  constructor(urls: readonly URL[], earlier: readonly GatheredNode[], options: PollOptions) {
    this.#options = options;
    this.#nodes = [...new Set(urls.map(String))].map((url) => ({
      url,
      nickname: new URL(url).host,
      timestamp: 0,
      stats: NO_FIGURES,
      ...earlier.find((node) => node.url === url),
      interval: options.intervalSeconds,
    }));
  }

  async poll(): Promise<readonly GatheredNode[]> {
    return (this.#nodes = await Promise.all(this.#nodes.map((node) => this.#pollOne(node))));
  }

  #inTime<Answer>(ask: (base: URL, signal: AbortSignal) => Promise<Answer>, url: string): Promise<Answer> {
    return withController(this.#options.signal, async (controller) => {
      const timer = setTimeout(() => controller.abort(), this.#options.deadlineMs ?? DEADLINE_MS);
      return ask(new URL(url), controller.signal).finally(() => clearTimeout(timer));
    });
  }

  async #pollOne(last: GatheredNode): Promise<GatheredNode> {
    const { url, interval } = last;
    try {
      const stats = await this.#inTime(askFigures, url);
      const timestamp = Date.now() / 1000;
      const restarted = (stats.stats['node.uptime'] ?? 0) < (last.stats.stats['node.uptime'] ?? 0);
      const isKnown = this.#named.has(url) && !restarted;
      const nickname = (isKnown ? undefined : await this.#inTime(askNickname, url)) ?? last.nickname;
      this.#named.add(url);
      return { url, nickname, timestamp, stats, interval };
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
      this.#named.delete(url);
      return { ...last, problem: error.message };
    }
  }
}
