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

/** `weight` is the size of the local file that the content stands for. */
async function upload({ grid, tally }: BackupContext, content: ByteSource, weight: number): Promise<string> {
  const { size } = content;
  let counted = 0;
  async function* chunks(): AsyncGenerator<Buffer> {
    for (let offset = 0; offset < size; offset += READ_BYTES) {
      const chunk = await content.read(offset, READ_BYTES);
      yield chunk;
      const part = (chunk.length * weight) / size;
      counted += part;
      tally.bytesSent += part;
    }
  }
  try {
    const isLiteral = size <= MAX_LITERAL_BYTES;
    const cap = isLiteral
      ? `URI:LIT:${toBase32(await content.read(0, size))}`
      : await grid.upload({ size, chunks: chunks() });
    tally.bytesSent += weight;
    if (!isLiteral) tally.bytesUploaded += size;
    return cap;
  } finally {
    tally.bytesSent -= counted;
  }
}

async function storeContent(context: BackupContext, found: Found): Promise<Stored> {
  const { result, stats, readAtMs, steady } = await readSteadily(found.path, async (content, strict) => {
    const packed = context.compress && strict ? await compress(content) : undefined;
    const cap = await upload(context, packed ?? content, content.size);
    return { cap, compression: packed?.compression.format };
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
async function storeStandIn(context: BackupContext, found: Found): Promise<Stored> {
  const readAtMs = Date.now();
  const bytes = found.stats.isFIFO()
    ? Buffer.alloc(0)
    : await readlink(found.path, 'buffer').catch((error: unknown) => Promise.reject(sourceError(error)));
  const cap = await upload(context, bufferSource(bytes), bytes.length);
  context.memory.rememberFile(found.path, found.stats, { cap }, readAtMs);
  return { ...found, cap };
}

/** Gets a cap for a file, a symlink or a FIFO, from memory if it can. Throws `SourceError` if it is unreadable. */
export async function storeFile(context: BackupContext, found: Found): Promise<Stored> {
  const { memory, tally, observer, dryRun } = context;
  const { path, stats } = found;
  const known = await memory.recallFile(path, stats);
  observer.step(known ? 'reuse-file' : 'upload', path);
  if (known) {
    tally.files.reused++;
    tally.bytesReused += Number(stats.size);
    return { ...found, ...known };
  }
  const store = stats.isFile() ? storeContent : storeStandIn;
  const stored = dryRun ? { ...found, cap: NO_CAP } : await store(context, found);
  if (dryRun) tally.bytesUploaded += Number(stats.size);
  tally.files.created++;
  return stored;
}
