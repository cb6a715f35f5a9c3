import type { GridContext } from '../../grid/client/context.js';
import { messageOf } from '../../grid/errors.js';
import type { RunningNode } from '../../grid/node/running-node.js';
import { NoSuchShareError } from '../../grid/storage/errors.js';
import type { ShareWriter, StorageServer } from '../../grid/storage/server.js';
import { Latest } from './latest.js';
import type { ServerView } from './source.js';

const LATENCY_SAMPLES = 31;
const PROBE_AGE_MS = 5000;
const PROBE_SECONDS = 2;

type Probe = Partial<Pick<ServerView, 'availableBytes' | 'problem'>>;

/** Passes calls on, and keeps count of how they went. */
export class WatchedServer implements StorageServer {
  readonly setAside?: NonNullable<StorageServer['setAside']>;
  readonly #latencies: number[] = [];
  readonly #probe = new Latest(() => this.#askSpace(), PROBE_AGE_MS);
  #calls = 0;
  #errors = 0;
  #lastError: ServerView['lastError'];

  constructor(private readonly server: StorageServer) {
    if (server.setAside) this.setAside = server.setAside.bind(server);
  }

  get identity(): StorageServer['identity'] {
    return this.server.identity;
  }

  status: StorageServer['status'] = () => this.server.status();
  space: StorageServer['space'] = (signal) => this.#time(() => this.server.space(signal), signal);
  listShares: StorageServer['listShares'] = (...args) =>
    this.#time(() => this.server.listShares(...args), args[2]);
  readShare: StorageServer['readShare'] = (...args) => this.#count(this.server.readShare(...args), args[4]);
  updateSlot: StorageServer['updateSlot'] = (...args) =>
    this.#count(this.server.updateSlot(...args), args[2]);
  addLease: StorageServer['addLease'] = (...args) => this.#count(this.server.addLease(...args), args[2]);
  reportCorruption: StorageServer['reportCorruption'] = (...args) =>
    this.#count(this.server.reportCorruption(...args));

  allocate: StorageServer['allocate'] = async (...args) => {
    const { alreadyHave, writers } = await this.#count(this.server.allocate(...args), args[4]);
    const watch = (writer: ShareWriter): ShareWriter => ({
      write: (offset, data, signal) => this.#count(writer.write(offset, data, signal), signal),
      abort: () => writer.abort(),
    });
    return { alreadyHave, writers: new Map([...writers].map(([share, writer]) => [share, watch(writer)])) };
  };

  /** Its text is the server's own, and so untrusted. */
  async view(patienceMs: number): Promise<ServerView> {
    const probe = this.status().connected ? await this.#probe.get(patienceMs) : undefined;
    const { connected, problem = probe?.problem } = this.status();
    const sorted = [...this.#latencies].sort((a, b) => a - b);
    return {
      id: this.identity.id,
      nickname: this.identity.nickname,
      connected,
      problem,
      availableBytes: probe?.availableBytes,
      latencyMs: connected ? sorted[sorted.length >> 1] : undefined,
      calls: this.#calls,
      errors: this.#errors,
      lastError: this.#lastError,
    };
  }

  async #askSpace(): Promise<Probe> {
    const signal = AbortSignal.timeout(PROBE_SECONDS * 1000);
    const problem = `no answer within ${PROBE_SECONDS} s`;
    // A hung disk does not heed the signal.
    const late = new Promise<Probe>((resolve) =>
      signal.addEventListener('abort', () => resolve({ problem })),
    );
    const answer = this.space(signal).then(
      ({ available }): Probe => ({ availableBytes: available }),
      (error: unknown): Probe => ({ problem: signal.aborted ? problem : messageOf(error) }),
    );
    const probe = await Promise.race([late, answer]);
    if (probe.problem === problem) this.#noteError(problem);
    return probe;
  }

  async #time<Value>(call: () => Promise<Value>, signal: AbortSignal | undefined): Promise<Value> {
    const startedAt = performance.now();
    const value = await this.#count(call(), signal);
    if (this.#latencies.push(performance.now() - startedAt) > LATENCY_SAMPLES) this.#latencies.shift();
    return value;
  }

  /** A call that its caller gave up, and "no such share", are not the server's errors. */
  async #count<Value>(call: Promise<Value>, signal?: AbortSignal): Promise<Value> {
    this.#calls++;
    try {
      return await call;
    } catch (error) {
      if (!signal?.aborted && !(error instanceof NoSuchShareError)) this.#noteError(messageOf(error));
      throw error;
    }
  }

  #noteError(message: string): void {
    this.#errors++;
    this.#lastError = { at: Date.now(), message };
  }
}

export interface WatchedContext extends GridContext {
  servers(): readonly WatchedServer[];
}

export interface WatchedNode extends RunningNode {
  connect(): Promise<WatchedContext>;
}

export function watchServers(node: RunningNode): WatchedNode {
  // The grid client tells servers apart by their objects, so each keeps its one watcher.
  const watchers = new WeakMap<StorageServer, WatchedServer>();
  function watch(server: StorageServer): WatchedServer {
    const watcher = watchers.get(server) ?? new WatchedServer(server);
    watchers.set(server, watcher);
    return watcher;
  }
  let connecting: Promise<WatchedContext> | undefined;
  return {
    ...node,
    connect: () =>
      (connecting ??= node
        .connect()
        .then((context) => ({ ...context, servers: () => context.servers().map(watch) }))),
  };
}
