import type { Socket } from 'node:net';
import { ServerError } from '../../../errors.js';
import { MAX_PIPELINED } from './limits.js';
import type { ServerLimits } from './limits.js';

/** One client's socket, which is always under a deadline. */
export class Connection {
  /** A `new` connection has not shown the swissnum yet. */
  phase: 'new' | 'busy' | 'idle' = 'new';
  readonly #closing = new AbortController();
  #timer: NodeJS.Timeout | undefined;
  #requests = 0;

  constructor(
    private readonly socket: Socket,
    private readonly limits: ServerLimits,
  ) {
    this.#allow(limits.greeting);
    socket.once('close', () => this.destroy());
  }

  /** Fires when the connection has ended. */
  get signal(): AbortSignal {
    return this.#closing.signal;
  }

  /** Returns false, having ended the connection, when the client sends requests ahead of the replies. */
  begin(): boolean {
    if (++this.#requests > MAX_PIPELINED) this.destroy();
    if (this.signal.aborted) return false;
    this.phase = 'busy';
    this.#allow(this.limits.progress);
    return true;
  }

  progress(): void {
    this.#timer?.refresh();
  }

  end(): void {
    if (--this.#requests > 0 || this.signal.aborted) return;
    this.phase = 'idle';
    this.#allow(this.limits.idle);
  }

  destroy(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.socket.destroy();
    this.#closing.abort(new ServerError('the client has gone'));
  }

  #allow(milliseconds: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.destroy(), milliseconds).unref();
  }
}

export class Connections {
  readonly #open = new Map<Socket, Connection>();

  constructor(private readonly limits: ServerLimits) {}

  /** At the limit, the oldest stranger or else an idle client makes room, so strangers cannot lock clients out. */
  makeRoom(): boolean {
    if (this.#open.size < this.limits.connections) return true;
    const all = [...this.#open.values()];
    const spare = all.find(({ phase }) => phase === 'new') ?? all.find(({ phase }) => phase === 'idle');
    spare?.destroy();
    return spare !== undefined;
  }

  add(socket: Socket): void {
    const connection = new Connection(socket, this.limits);
    this.#open.set(socket, connection);
    connection.signal.addEventListener('abort', () => this.#open.delete(socket));
  }

  of(socket: Socket): Connection | undefined {
    return this.#open.get(socket);
  }

  destroyAll(): void {
    for (const connection of this.#open.values()) connection.destroy();
  }
}
