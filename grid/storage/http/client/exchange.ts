import type { Dispatcher } from 'undici';
import { ServerError, messageOf } from '../../../errors.js';
import { onAbort } from '../../../tasks/abort.js';
import type { ByteRange } from '../../server.js';
import { parseContentRange } from '../wire/ranges.js';

const MAX_REFUSAL_BYTES = 64 * 1024;

export interface Call {
  readonly method: 'GET' | 'POST' | 'PUT' | 'PATCH';
  /** Below the protocol's root. */
  readonly path: string;
  /** Names and values in turn. */
  readonly headers?: readonly string[];
  readonly body?: Uint8Array;
  readonly maxReply: number;
  /** Bytes of shares that the reply should hold. */
  readonly expected?: number;
}

export interface Reply {
  readonly status: number;
  readonly range: ByteRange | undefined;
  /** Shares its memory with no other buffer. */
  readonly body: Buffer;
}

/** The connection failed, so the server may or may not have acted. */
export class ConnectionError extends ServerError {}

function describe(error: Error): string {
  if (error instanceof ServerError) return error.message;
  // Other messages may quote what the peer sent, or run over several lines.
  if ('code' in error && typeof error.code === 'string') {
    return error.code === 'UND_ERR_SOCKET'
      ? 'the connection was closed'
      : `the connection failed (${error.code})`;
  }
  return messageOf(error)
    .slice(0, 100)
    .replace(/[^ -~]/g, '?');
}

interface Terms {
  /** Starts each error message. */
  readonly name: string;
  readonly maxReply: number;
  readonly deadline: number;
  readonly signal: AbortSignal | undefined;
}

/** One request and its whole reply, within a size and a time. A request that fails is never sent later. */
export function exchange(
  dispatcher: Dispatcher,
  request: Dispatcher.DispatchOptions,
  { name, maxReply, deadline, signal }: Terms,
): Promise<Reply> {
  signal?.throwIfAborted();
  return new Promise((resolve, reject) => {
    let cancel: ((error: Error) => void) | undefined;
    let failure: Error | undefined;
    let status = 0;
    let range: ByteRange | undefined;
    let limit = maxReply;
    let body = Buffer.alloc(0);
    let filled = 0;

    const timer = setTimeout(
      () => fail(new ServerError(`${name}: no answer in ${Math.ceil(deadline / 1000)} s`)),
      deadline,
    );
    const stopListening = onAbort(signal, fail);
    function fail(error: Error): void {
      if (failure) return;
      failure = error;
      clearTimeout(timer);
      stopListening();
      reject(error);
      cancel?.(error);
    }
    function fits(length: number): boolean {
      if (length > limit)
        fail(new ServerError(`${name}: its reply is longer than the ${limit} bytes allowed`));
      return !failure;
    }

    dispatcher.dispatch(request, {
      onConnect(abort) {
        if (failure) abort(failure);
        else cancel = abort;
      },
      onHeaders(code, headers) {
        status = code;
        limit = code < 300 ? maxReply : MAX_REFUSAL_BYTES;
        let declared: number | undefined;
        for (let index = 0; index < headers.length; index += 2) {
          const header = headers[index]?.toString('latin1').toLowerCase();
          if (header === 'content-length') declared = Number(headers[index + 1]?.toString('latin1'));
          if (header === 'content-range') range = parseContentRange(headers[index + 1]?.toString('latin1'));
        }
        declared ??= range?.length;
        if (declared && fits(declared)) body = Buffer.allocUnsafeSlow(declared);
        return true;
      },
      onData(chunk) {
        const end = filled + chunk.length;
        if (!fits(end)) return true;
        if (end > body.length) {
          const grown = Buffer.alloc(Math.min(limit, Math.max(end, 2 * body.length)));
          body.copy(grown, 0, 0, filled);
          body = grown;
        }
        body.set(chunk, filled);
        filled = end;
        return true;
      },
      onComplete() {
        clearTimeout(timer);
        stopListening();
        resolve({ status, range, body: body.subarray(0, filled) });
      },
      onError(error) {
        cancel = undefined;
        fail(new ConnectionError(`${name}: ${describe(error)}`));
      },
    });
  });
}
