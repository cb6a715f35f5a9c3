import { ServerError, messageOf } from '../errors.js';
import type { StorageServer } from '../storage/server.js';
import { unlessAborted, withController } from '../tasks/abort.js';

/** The least that servers are waited for, in milliseconds. Waits grow with what other servers take. */
export interface Patience {
  /** Before a read also asks for another share. */
  readonly hedge: number;
  /** Before an upload gives a share to another server, which will hold no other. */
  readonly replace: number;
  /** Before an upload does without a server, at the cost of some happiness. */
  readonly forgo: number;
  /** Before a call to a server that answers nothing fails. */
  readonly silence: number;
}

export const DEFAULT_PATIENCE: Patience = { hedge: 150, replace: 2000, forgo: 10_000, silence: 60_000 };

/** A call gets one more `silence` for each this many bytes: by default, enough for a link of 70 kbit/s. */
const BYTES_PER_SILENCE = 512 * 1024;
/** A call may be queued behind others that the server does answer, but not for ever. */
const MAX_EXTENSIONS = 10;

const lastAnswers = new WeakMap<StorageServer, number>();

export interface CallLimits {
  readonly patience: Patience;
  /** How many bytes the call carries. */
  readonly bytes?: number;
  readonly signal?: AbortSignal | undefined;
}

/** Ends with the server's answer, the signal's reason or a `ServerError`, whatever the server does. */
export function callServer<Answer>(
  server: StorageServer,
  { patience, bytes = 0, signal }: CallLimits,
  call: (signal: AbortSignal) => Promise<Answer>,
): Promise<Answer> {
  const { nickname } = server.identity;
  const limit = patience.silence * (1 + bytes / BYTES_PER_SILENCE);
  return withController(signal, async (controller) => {
    let extensions = 0;
    const timer = setInterval(() => {
      const alive = performance.now() - (lastAnswers.get(server) ?? -Infinity) < limit;
      if (alive && extensions++ < MAX_EXTENSIONS) return;
      controller.abort(new ServerError(`${nickname} did not answer in ${Math.ceil(limit / 1000)} s`));
    }, limit);
    try {
      const answer = await unlessAborted(call(controller.signal), controller.signal);
      lastAnswers.set(server, performance.now());
      return answer;
    } catch (cause) {
      controller.signal.throwIfAborted();
      if (cause instanceof ServerError) throw cause;
      throw new ServerError(`${nickname} failed: ${messageOf(cause)}`, { cause });
    } finally {
      clearInterval(timer);
    }
  });
}

/** The possible ones among the share numbers that a server sent. */
export function validShares(numbers: Iterable<number>, total: number): number[] {
  return [...new Set(numbers)].filter((number) => Number.isInteger(number) && number >= 0 && number < total);
}
