import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { unlessAborted } from '../../../tasks/abort.js';
import type { Budget } from '../../../tasks/budget.js';
import { decodeCbor, encodeCbor } from '../wire/cbor.js';
import type { Shape } from '../wire/cbor.js';
import { CBOR_TYPE } from '../wire/messages.js';
import type { Connection } from './connections.js';
import { PIECE_BYTES, SMALL_BYTES } from './limits.js';
import { Refusal } from './refusal.js';

/** One request and its reply. Every wait ends when the connection does. */
export class Visit {
  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    private readonly connection: Connection,
  ) {}

  get bodyLength(): number {
    const { headers } = this.request;
    if (headers['transfer-encoding']) throw new Refusal(411, 'a body needs a Content-Length');
    return Number(headers['content-length'] ?? 0);
  }

  /** Runs `work` once the memory for it is free. */
  async holding<Result>(memory: Budget, bytes: number, work: () => Promise<Result>): Promise<Result> {
    if (bytes <= SMALL_BYTES) return work();
    const giveBack = await memory.borrow(bytes, this.connection.signal);
    try {
      return await work();
    } finally {
      giveBack();
    }
  }

  /** The next bytes of the body, which must have that many left. */
  receive(length: number): Promise<Buffer> {
    const { request, connection } = this;
    const body = Buffer.allocUnsafe(length);
    if (length === 0) return Promise.resolve(body);
    let filled = 0;
    const received = new Promise<Buffer>((resolve) => {
      const take = (chunk: Buffer): void => {
        const taken = chunk.copy(body, filled);
        if ((filled % PIECE_BYTES) + taken >= PIECE_BYTES) connection.progress();
        filled += taken;
        if (filled < length) return;
        request.pause().off('data', take);
        if (taken < chunk.length) request.unshift(chunk.subarray(taken));
        resolve(body);
      };
      request.on('data', take).resume();
    });
    return unlessAborted(received, connection.signal);
  }

  /** The length of a CBOR body, once its headers are found in order. */
  messageLength(most: number): number {
    const type = this.request.headers['content-type']?.split(';')[0]?.trim().toLowerCase() ?? CBOR_TYPE;
    if (type !== CBOR_TYPE) throw new Refusal(415, `the body must be ${CBOR_TYPE}`);
    if (this.bodyLength > most) throw new Refusal(413, `the body may have at most ${most} bytes`);
    return this.bodyLength;
  }

  async message<Value>(shape: Shape<Value>, most = SMALL_BYTES): Promise<Value> {
    return decodeCbor(shape, await this.receive(this.messageLength(most)));
  }

  /** Resolves when the kernel has taken the bytes. */
  send(data: Uint8Array, isLast: boolean): Promise<void> {
    const sent = new Promise<void>((resolve) => {
      if (isLast) this.response.end(data, resolve);
      else this.response.write(data, () => resolve());
    });
    this.connection.progress();
    return unlessAborted(sent, this.connection.signal);
  }

  reply(
    status: number,
    headers: OutgoingHttpHeaders = {},
    body: Uint8Array = Buffer.alloc(0),
  ): Promise<void> {
    this.response.writeHead(status, status === 204 ? headers : { ...headers, 'content-length': body.length });
    return this.send(body, true);
  }

  replyCbor(message: unknown, status = 200): Promise<void> {
    return this.reply(status, { 'content-type': CBOR_TYPE }, encodeCbor(message));
  }
}
