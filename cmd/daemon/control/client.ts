import { once } from 'node:events';
import { connect } from 'node:net';
import type { Socket } from 'node:net';
import { addAbortSignal } from 'node:stream';
import { TahoeError, hasCode } from '../../../grid/errors.js';
import { logPath } from '../log.js';
import { notYourNode } from '../node-check.js';
import type { Method, Params, Progress, Result } from './methods.js';
import { HEARTBEAT_MS, PROTOCOL_VERSION, controlAddress, encodeMessage, readMessages } from './wire.js';
import type { Reply } from './wire.js';

const SILENCE_SECONDS = 30;

export interface CallOptions<Value> {
  readonly onProgress?: (value: Value) => void;
  /** Give up when the daemon sends nothing, not even a heartbeat, for this long. */
  readonly silenceSeconds?: number | undefined;
  /** Hangs up, which cancels the work in the daemon. */
  readonly signal?: AbortSignal;
}

/** No daemon took the request. */
export class NoDaemonError extends TahoeError {
  constructor(readonly stopping: boolean) {
    super(stopping ? 'the daemon is stopping' : 'the daemon is not running');
  }
}

async function openSocket(nodeDirectory: string): Promise<Socket> {
  try {
    const address = await controlAddress(nodeDirectory);
    const socket = connect(address.path);
    // The listener stays, so that an error before the first read is not taken for an uncaught one.
    socket.on('error', () => undefined);
    await once(socket, 'connect').finally(() => address.release());
    return socket;
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR', 'ECONNREFUSED')) throw new NoDaemonError(false);
    if (!hasCode(error, 'EACCES')) throw error;
    throw notYourNode(nodeDirectory);
  }
}

/** Asks the daemon that is running now. Fails with `NoDaemonError` when there is none. */
export async function callDaemon<M extends Method>(
  nodeDirectory: string,
  method: M,
  params: Params<M>,
  { onProgress, silenceSeconds = SILENCE_SECONDS, signal }: CallOptions<Progress<M>> = {},
): Promise<Result<M>> {
  const request = encodeMessage({ version: PROTOCOL_VERSION, method, params });
  const socket = await openSocket(nodeDirectory);
  // Counting ticks, not time, so that suspending this process does not count against the daemon.
  let silentTicks = 0;
  const watchdog = setInterval(() => {
    if (++silentTicks * HEARTBEAT_MS <= silenceSeconds * 1000) return;
    const remedy = `its process id is in ${nodeDirectory}/running.process, and killing it loses no closed file`;
    socket.destroy(new TahoeError(`the daemon has not answered for ${silenceSeconds} s; ${remedy}`));
  }, HEARTBEAT_MS);

  try {
    signal?.throwIfAborted();
    if (signal) addAbortSignal(signal, socket);
    socket.write(request);
    for await (const reply of readMessages(socket) as AsyncIterable<Reply>) {
      silentTicks = 0;
      if (reply.type === 'progress') onProgress?.(reply.value as Progress<M>);
      if (reply.type === 'result') return reply.value as Result<M>;
      if (reply.type === 'stopping') throw new NoDaemonError(true);
      if (reply.type === 'error') throw reply.bug ? new Error(reply.message) : new TahoeError(reply.message);
    }
  } catch (error) {
    if (!hasCode(error, 'ECONNRESET', 'EPIPE')) throw error;
  } finally {
    clearInterval(watchdog);
    socket.destroy();
  }
  throw new TahoeError(`the daemon ended before it answered; see ${logPath(nodeDirectory)}, and try again`);
}
