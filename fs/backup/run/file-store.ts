import { createHash } from 'node:crypto';
import type { Hash } from 'node:crypto';
import { readlink } from 'node:fs/promises';
import { bufferSource } from '../../../grid/client/byte-source.js';
import type { ByteSource } from '../../../grid/client/grid.js';
import { toBase32 } from '../../../grid/encoding/base32.js';
import { compress } from '../../compress/encoder.js';
import type { BackupGrid } from '../backup-grid.js';
import type { BackupMemory, StoredFile } from '../database/memory.js';
import { readSteadily, sourceError } from './source-file.js';
import type { Found } from './source-tree.js';
import type { Observer, Tally } from './tally.js';

const READ_BYTES = 256 * 1024;
const DIGEST_BYTES = 24;
/** Up to this size the cap is the content, and the grid has no part in it. */
const MAX_LITERAL_BYTES = 55;
/** Stands for what a dry run did not store. */
export const NO_CAP = '';

export interface BackupContext {
  readonly grid: Pick<BackupGrid, 'upload' | 'makeImmutableDirectory'>;
  readonly memory: BackupMemory;
  readonly tally: Tally;
  readonly observer: Observer;
  readonly compress: boolean;
  readonly dryRun: boolean;
}

export type Stored = Found & StoredFile;

type Outcome = Stored & { readonly isReused: boolean };

const digestText = (hash: Hash): string => hash.digest().toString('base64url', 0, DIGEST_BYTES);

async function* chunksOf(content: ByteSource): AsyncGenerator<Buffer> {
  for (let offset = 0; offset < content.size; offset += READ_BYTES) yield content.read(offset, READ_BYTES);
}

async function digestOf(content: ByteSource): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of chunksOf(content)) hash.update(chunk);
  return digestText(hash);
}

/** `weight` is the size of the local file that the content stands for. */
async function upload(
  { grid, tally }: BackupContext,
  content: ByteSource,
  weight: number,
): Promise<StoredFile> {
  const { size } = content;
  if (size <= MAX_LITERAL_BYTES) return { cap: `URI:LIT:${toBase32(await content.read(0, size))}` };
  const hash = createHash('sha256');
  let counted = 0;
  async function* chunks(): AsyncGenerator<Buffer> {
    for await (const chunk of chunksOf(content)) {
      hash.update(chunk);
      yield chunk;
      const part = Math.floor((chunk.length * weight) / size);
      counted += part;
      tally.bytesInFlight += part;
    }
  }
  try {
    const cap = await grid.upload({ size, chunks: chunks() });
    tally.bytesUploaded += size;
    return { cap, digest: digestText(hash) };
  } finally {
    tally.bytesInFlight -= counted;
  }
}

async function storeContent(context: BackupContext, found: Found): Promise<Outcome> {
  const { result, stats, readAtMs, steady } = await readSteadily(found.path, async (content, strict) => {
    const packed = context.compress && strict ? await compress(content) : undefined;
    const compression = packed?.compression.format;
    let digest: string | undefined;
    const readDigest = async (): Promise<string> => (digest = await digestOf(packed ?? content));
    const cap = await context.memory.recallContent(found.path, content.size, readDigest);
    if (cap !== undefined) return { cap, digest, compression, isReused: true };
    return { ...(await upload(context, packed ?? content, content.size)), compression, isReused: false };
  });
  if (steady) context.memory.rememberFile(found.path, stats, result, readAtMs);
  else {
    context.tally.problems++;
    const reason = 'it kept changing while it was read, so its copy may mix old and new';
    context.observer.problem({ path: found.path, reason, skipped: false });
  }
  return { ...found, ...result, stats };
}

/** A symlink is stored as its target, and a FIFO as nothing. */
async function storeStandIn(context: BackupContext, found: Found): Promise<Outcome> {
  const readAtMs = Date.now();
  const bytes = found.stats.isFIFO()
    ? Buffer.alloc(0)
    : await readlink(found.path, 'buffer').catch((error: unknown) => Promise.reject(sourceError(error)));
  const { cap } = await upload(context, bufferSource(bytes), bytes.length);
  context.memory.rememberFile(found.path, found.stats, { cap }, readAtMs);
  return { ...found, cap, isReused: false };
}

/** Gets a cap for a file, a symlink or a FIFO, from memory if it can. Throws `SourceError` if it is unreadable. */
export async function storeFile(context: BackupContext, found: Found): Promise<Stored> {
  const { memory, tally, observer, dryRun } = context;
  const { path, stats } = found;
  const known = await memory.recallFile(path, stats);
  const store = stats.isFile() ? storeContent : storeStandIn;
  let outcome: Outcome;
  if (known) outcome = { ...found, ...known, isReused: true };
  else if (dryRun) {
    outcome = { ...found, cap: NO_CAP, isReused: false };
    tally.bytesUploaded += Number(stats.size);
  } else outcome = await store(context, found);
  observer.step(outcome.isReused ? 'reuse-file' : 'upload', path);
  tally.files[outcome.isReused ? 'reused' : 'created']++;
  tally.bytesDone += Number(stats.size);
  return outcome;
}
