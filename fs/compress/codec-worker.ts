import { createRequire } from 'node:module';
import { parentPort } from 'node:worker_threads';
import type { CodecReply, CodecRequest } from './codec.js';

/** Decides stored bytes, and so caps, as does the pinned release of the codec. */
const LEVEL = 3;

interface SimpleCodec {
  compress(bytes: Uint8Array, level: number): Uint8Array<ArrayBuffer> | null;
  decompress(frame: Uint8Array): Uint8Array<ArrayBuffer> | null;
}

interface CodecPackage {
  readonly ZstdCodec: { run(onReady: (zstd: { Simple: new () => SimpleCodec }) => void): void };
}

// The codec prints when it aborts, which would reach the user's terminal or cron's mail.
console.log = console.warn = console.error = (): void => undefined;

const { ZstdCodec } = createRequire(import.meta.url)('zstd-codec') as CodecPackage;

function attempt(codec: SimpleCodec, { verb, bytes }: CodecRequest): CodecReply {
  try {
    return (verb === 'compress' ? codec.compress(bytes, LEVEL) : codec.decompress(bytes)) ?? 'refused';
  } catch {
    return 'aborted';
  }
}

ZstdCodec.run(({ Simple }) => {
  const codec = new Simple();
  parentPort?.on('message', (request: CodecRequest) => {
    const reply = attempt(codec, request);
    parentPort?.postMessage(reply, typeof reply === 'string' ? [] : [reply.buffer]);
  });
});
