import { Pool } from 'undici';
import { FormatError, ServerError } from '../../../errors.js';
import { Budget } from '../../../tasks/budget.js';
import { unlessAborted } from '../../../tasks/abort.js';
import { addressOf } from '../nurl.js';
import type { Nurl } from '../nurl.js';
import { decodeCbor } from '../wire/cbor.js';
import type { Shape } from '../wire/cbor.js';
import { CBOR_TYPE, ROOT, VERSION_KEY, authorizationOf, versionReply } from '../wire/messages.js';
import { exchange } from './exchange.js';
import type { Call, Reply } from './exchange.js';
import { connectPinned } from './pinned-tls.js';
import { deadlineFor } from './timing.js';
import type { ClientTiming } from './timing.js';

/** Requests at once in each of two lanes, so that a lookup never waits behind a transfer. */
const LANE_WIDTH = 8;
const BULK_BYTES = 64 * 1024;
/** Below the minute after which Tahoe-LAFS closes an idle connection. */
const KEEP_ALIVE_MS = 45_000;
/** Up to here, letting an unwanted reply arrive costs less than a new TLS connection. */
const MAX_DRAINED = 512 * 1024;

export const MAX_SMALL_REPLY = 8192;
export const VERSION_CALL: Call = { method: 'GET', path: '/version', maxReply: MAX_SMALL_REPLY };

export function decodeReply<Value>(name: string, shape: Shape<Value>, { body }: Reply): Value {
  try {
    return decodeCbor(shape, body);
  } catch (error) {
    if (error instanceof FormatError)
      throw new ServerError(`${name}: its reply is malformed: ${error.message}`);
    throw error;
  }
}

export function availableSpace(name: string, reply: Reply): number {
  if (reply.status === 401)
    throw new ServerError(`${name}: it refuses the secret in the NURL; get its current NURL`);
  if (reply.status !== 200) throw new ServerError(`${name}: it answers with HTTP status ${reply.status}`);
  return decodeReply(name, versionReply, reply)[VERSION_KEY]['available-space'];
}

/** The connections to one address of a server. */
export class Endpoint {
  /** When a request last succeeded, by `performance.now`. */
  lastHeard = -Infinity;
  readonly #name: string;
  readonly #timing: ClientTiming;
  readonly #headers: readonly string[];
  readonly #pool: Pool;
  readonly #closing = new AbortController();
  readonly #lanes = { small: new Budget(LANE_WIDTH), bulk: new Budget(LANE_WIDTH) };

  constructor(
    nickname: string,
    readonly nurl: Nurl,
    timing: ClientTiming,
    onDisconnect: () => void,
  ) {
    this.#name = nickname;
    this.#timing = timing;
    this.#headers = [
      'host',
      addressOf(nurl),
      'authorization',
      authorizationOf(nurl.swissnum),
      'accept',
      CBOR_TYPE,
    ];
    // The origin is never looked up: `connect` alone decides where requests go.
    this.#pool = new Pool('https://storage.invalid', {
      connections: 2 * LANE_WIDTH + 1,
      keepAliveTimeout: KEEP_ALIVE_MS,
      keepAliveMaxTimeout: KEEP_ALIVE_MS,
      headersTimeout: 0,
      bodyTimeout: timing.silence,
      connect: (_, done) => {
        connectPinned(nurl, timing.connect, this.#closing.signal).then(
          (socket) => done(null, socket),
          (error: unknown) => done(error as Error, null),
        );
      },
    });
    this.#pool.on('disconnect', onDisconnect);
  }

  /** Fails unless the right server answers. It has a connection to itself, however busy the lanes are. */
  async probe(): Promise<void> {
    const address = addressOf(this.nurl);
    availableSpace(address, await this.#exchange(address, VERSION_CALL, this.#timing.probe, undefined));
  }

  async send(call: Call, signal: AbortSignal | undefined): Promise<Reply> {
    const bytes = (call.body?.length ?? 0) + (call.expected ?? 0);
    const leave = await this.#lanes[bytes > BULK_BYTES ? 'bulk' : 'small'].borrow(1, signal);
    // A cancelled write is cut off at once, because its caller may reuse the bytes.
    const drains = call.method === 'GET' && bytes <= MAX_DRAINED;
    const reply = this.#exchange(
      this.#name,
      call,
      deadlineFor(this.#timing, bytes),
      drains ? undefined : signal,
    ).finally(leave);
    return drains ? unlessAborted(reply, signal) : reply;
  }

  async close(reason: string): Promise<void> {
    const error = new ServerError(reason);
    this.#closing.abort(error);
    await this.#pool.destroy(error);
  }

  async #exchange(
    name: string,
    call: Call,
    deadline: number,
    signal: AbortSignal | undefined,
  ): Promise<Reply> {
    const { method, path, headers = [], body = null, maxReply } = call;
    const request = { method, path: ROOT + path, headers: [...this.#headers, ...headers], body };
    const reply = await exchange(this.#pool, request, { name, maxReply, deadline, signal });
    if (reply.status < 400) this.lastHeard = performance.now();
    return reply;
  }
}
