import type { ChkVerifyCap } from '../../caps/cap.js';
import type { GridContext } from '../../client/context.js';
import { BadShareError, NotEnoughSharesError, messageOf } from '../../errors.js';
import { permutedServers } from '../../placement/permute.js';
import { NoSuchShareError } from '../../storage/errors.js';
import type { StorageServer } from '../../storage/server.js';
import { callServer, validShares } from '../patience.js';
import type { Patience } from '../patience.js';
import { ShareReader } from './share-reader.js';

/** Servers asked at once, or as many as the file has shares. */
const LEAST_WAVE = 10;
/** How long questions stay open once no read is waiting. Cancelling one can cost its connection. */
const LINGER_MS = 2000;
/** Answers faster than this count as equally fast. */
const PROMPT_MS = 10;
/** A server that takes longer over a block is short of bandwidth, however promptly it answers. */
const ROUND_TRIPS_PER_BLOCK = 4;
/** How long a server that failed or lagged comes last, for all files. */
const DISFAVOUR_MS = 30_000;

const disfavouredUntil = new WeakMap<StorageServer, number>();

export function disfavour(server: StorageServer): void {
  disfavouredUntil.set(server, performance.now() + DISFAVOUR_MS);
}

function isDisfavoured(server: StorageServer): boolean {
  return (disfavouredUntil.get(server) ?? 0) > performance.now();
}

interface Source {
  readonly shares: Map<number, ShareReader>;
  /** When it last answered, or failed to answer, which shares it has. */
  heardAt: number;
  latency: number;
  failed: boolean;
}

/** Knows where the shares of one file are, and which are best to read. None is ever ruled out for good. */
export class ShareFinder {
  /** When a server was last asked which shares it has. */
  askedAt = -Infinity;
  readonly #sources = new Map<StorageServer, Source>();
  readonly #asking = new Set<StorageServer>();
  readonly #troubled = new Set<ShareReader>();
  readonly #reported = new Set<ShareReader>();
  readonly #watchers = new Set<() => void>();
  #questions = new AbortController();
  #linger: NodeJS.Timeout | undefined;
  #lastProblem: string | undefined;

  constructor(
    private readonly context: GridContext,
    private readonly cap: ChkVerifyCap,
    readonly patience: Patience,
  ) {}

  get isAsking(): boolean {
    return this.#asking.size > 0;
  }

  /** Calls `watcher` whenever a server has answered. Returns a function that ends this. */
  watch(watcher: () => void): () => void {
    clearTimeout(this.#linger);
    this.#watchers.add(watcher);
    return () => {
      this.#watchers.delete(watcher);
      if (this.#watchers.size > 0 || !this.isAsking) return;
      this.#linger = setTimeout(() => {
        this.#questions.abort();
        this.#questions = new AbortController();
      }, LINGER_MS);
    };
  }

  /** Asks the next servers that have not been heard since that time. */
  askMore(since: number): void {
    const heardAt = (server: StorageServer): number => this.#sources.get(server)?.heardAt ?? -1;
    const servers = permutedServers(this.context, this.cap.storageIndex)
      .filter((server) => server.status().connected && !this.#asking.has(server) && heardAt(server) < since)
      .sort((a, b) => Number(this.#sources.has(a)) - Number(this.#sources.has(b)));
    for (const server of servers.slice(0, Math.max(LEAST_WAVE, this.cap.total))) void this.#ask(server);
  }

  isDoubtful(share: ShareReader): boolean {
    return this.#troubled.has(share) || isDisfavoured(share.server);
  }

  /** Every share that was found, best first. */
  ranked(): ShareReader[] {
    const scored = [...this.#sources.values()].flatMap(({ shares, latency }) =>
      [...shares.values()].map((share) => ({
        share,
        doubt: 2 * Number(this.#troubled.has(share)) + Number(isDisfavoured(share.server)),
        // A share that is not open takes two round trips.
        delay: Math.max(latency, PROMPT_MS, share.blockTime / ROUND_TRIPS_PER_BLOCK) * (share.isOpen ? 1 : 2),
      })),
    );
    return scored
      .sort((a, b) => a.doubt - b.doubt || a.delay - b.delay || a.share.number - b.share.number)
      .map(({ share }) => share);
  }

  noteFailure(share: ShareReader, error: Error): void {
    const { server, number } = share;
    const isBad = error instanceof BadShareError;
    const name = `share ${number} on ${server.identity.nickname}`;
    this.#lastProblem = isBad ? `${name} is corrupt: ${error.message}` : error.message;
    if (isBad || error instanceof NoSuchShareError) this.#troubled.add(share);
    else disfavour(server);
    if (!isBad) return;
    share.forget();
    if (this.#reported.has(share)) return;
    this.#reported.add(share);
    server.reportCorruption('immutable', this.cap.storageIndex, number, error.message).catch(() => undefined);
  }

  notEnough(good: number, wanted: number): NotEnoughSharesError {
    const servers = this.context.servers();
    const answering = servers.filter(
      (each) => each.status().connected && this.#sources.get(each)?.failed === false,
    );
    const problem = this.#lastProblem ? `; ${this.#lastProblem}` : '';
    return new NotEnoughSharesError(
      `found ${good} good shares of the ${wanted} needed (${answering.length} of ${servers.length} servers ` +
        `answered, with ${this.ranked().length} shares, ${this.#reported.size} corrupt${problem}); ` +
        'bring back the servers that hold the others',
    );
  }

  async #ask(server: StorageServer): Promise<void> {
    const { cap, patience } = this;
    const { signal } = this.#questions;
    const started = performance.now();
    let numbers: number[] | undefined;
    this.#asking.add(server);
    this.askedAt = started;
    try {
      numbers = await callServer(server, { patience, signal }, async (signal) =>
        validShares(await server.listShares('immutable', cap.storageIndex, signal), cap.total),
      );
    } catch (error) {
      if (!signal.aborted) this.#lastProblem = messageOf(error);
    }
    this.#asking.delete(server);
    if (!signal.aborted) {
      const shares = this.#sources.get(server)?.shares ?? new Map<number, ShareReader>();
      for (const number of numbers ?? []) {
        if (!shares.has(number)) shares.set(number, new ShareReader(server, number, cap, patience));
      }
      const heardAt = performance.now();
      this.#sources.set(server, { shares, heardAt, latency: heardAt - started, failed: !numbers });
    }
    if (!this.isAsking) clearTimeout(this.#linger);
    for (const watcher of this.#watchers) watcher();
  }
}
