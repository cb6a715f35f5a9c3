import { Worker } from 'node:worker_threads';
import pLimit from 'p-limit';
import { TahoeError } from '../../grid/errors.js';

// zstd-codec installs exception handlers for its whole thread, and its fixed heap aborts when it is full.
// So it lives in a worker of its own, which starts with the first frame and is replaced after an abort.

const IDLE_MILLISECONDS = 10_000;
const DEADLINE_MILLISECONDS = 60_000;

export interface CodecRequest {
  readonly verb: 'compress' | 'decompress';
  readonly bytes: Uint8Array;
}

export type CodecReply = Uint8Array<ArrayBuffer> | 'refused' | 'aborted';

const inTurn = pLimit(1);
let running: Worker | undefined;
let idleTimer: NodeJS.Timeout | undefined;

function stop(worker: Worker): void {
  if (running === worker) running = undefined;
  void worker.terminate();
}

function start(): Worker {
  const worker = new Worker(new URL('./codec-worker.js', import.meta.url), { execArgv: [] });
  worker.on('error', () => stop(worker)).on('exit', () => stop(worker));
  return worker;
}

function ask(worker: Worker, { verb, bytes }: CodecRequest): Promise<CodecReply> {
  return new Promise((resolve, reject) => {
    const finish = (): void => {
      clearTimeout(deadline);
      worker.off('message', answer).off('error', fail).off('exit', fail).unref();
    };
    const answer = (reply: CodecReply): void => {
      finish();
      resolve(reply);
    };
    const fail = (cause?: unknown): void => {
      finish();
      stop(worker);
      reject(new TahoeError('the zstd codec stopped; check free memory and try again', { cause }));
    };
    const deadline = setTimeout(fail, DEADLINE_MILLISECONDS);
    worker.on('message', answer).on('error', fail).on('exit', fail);
    // Posting a view would copy all of the buffer behind it.
    const copy = new Uint8Array(bytes);
    worker.postMessage({ verb, bytes: copy }, [copy.buffer]);
  });
}

function run(request: CodecRequest): Promise<Buffer | undefined> {
  return inTurn(async () => {
    clearTimeout(idleTimer);
    const worker = (running ??= start());
    const reply = await ask(worker, request);
    if (reply === 'aborted') stop(worker);
    else idleTimer = setTimeout(stop, IDLE_MILLISECONDS, worker).unref();
    return typeof reply === 'string' ? undefined : Buffer.from(reply.buffer, reply.byteOffset, reply.length);
  });
}

export async function compressFrame(bytes: Uint8Array): Promise<Buffer> {
  const frame = await run({ verb: 'compress', bytes });
  if (!frame)
    throw new TahoeError(`the zstd codec could not compress ${bytes.length} bytes; leave out --compress`);
  return frame;
}

/** Undefined for a frame that does not decode. */
export function decompressFrame(frame: Uint8Array): Promise<Buffer | undefined> {
  return run({ verb: 'decompress', bytes: frame });
}
