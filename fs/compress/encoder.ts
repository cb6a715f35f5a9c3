import { crc32 } from 'node:zlib';
import type { ByteSource } from '../../grid/client/grid.js';
import { TahoeError } from '../../grid/errors.js';
import { compressFrame } from './codec.js';
import { ZSTD_FORMAT } from './mark.js';
import type { Compression } from './mark.js';
import { recentPieces, sourceOf } from './pieces.js';
import { FRAME_BYTES, MAX_ORIGINAL_BYTES, SeekTable, frameCount, tableBytes } from './seek-table.js';

// Each constant here decides stored bytes, and so caps: changing one uploads compressed files anew.
const MIN_ORIGINAL_BYTES = 256;
const MAX_RATIO = 0.95;
const SAMPLES = 8;
const SAMPLE_BYTES = 64 << 10;

/** A stream within this is compressed once. A longer one is compressed again as it is read. */
const KEPT_BYTES = 8 << 20;

/** The original gave other bytes than it did before. */
export class SourceChangedError extends TahoeError {
  constructor() {
    super('the file changed while it was being compressed');
  }
}

/** The bytes to store, and what to mark their entry with. */
export interface Compressed extends ByteSource {
  readonly compression: Compression;
}

async function compressRange(
  original: ByteSource,
  offset: number,
  length: number,
  signal: AbortSignal | undefined,
): Promise<Buffer> {
  signal?.throwIfAborted();
  const bytes = await original.read(offset, length, signal);
  if (bytes.length !== Math.min(length, original.size - offset)) throw new SourceChangedError();
  return compressFrame(bytes);
}

async function anySampleShrinks(original: ByteSource, signal: AbortSignal | undefined): Promise<boolean> {
  for (let sample = 0; sample < SAMPLES; sample++) {
    const offset = Math.floor(((original.size - SAMPLE_BYTES) * (sample + 0.5)) / SAMPLES);
    const frame = await compressRange(original, offset, SAMPLE_BYTES, signal);
    if (frame.length <= SAMPLE_BYTES * MAX_RATIO) return true;
  }
  return false;
}

/**
 * Undefined when the file is better stored as it is. Equal bytes give equal results. The result holds no
 * resource and no temporary file; it reads `original` again, which must stay open and unchanged meanwhile.
 */
export async function compress(original: ByteSource, signal?: AbortSignal): Promise<Compressed | undefined> {
  const { size } = original;
  if (size < MIN_ORIGINAL_BYTES || size > MAX_ORIGINAL_BYTES) return undefined;
  if (size > FRAME_BYTES && !(await anySampleShrinks(original, signal))) return undefined;

  const recent = recentPieces(KEPT_BYTES);
  const lengths: number[] = [];
  const checksums: number[] = [];
  let storedSize = tableBytes(size);
  for (let index = 0; index < frameCount(size); index++) {
    const frame = await compressRange(original, index * FRAME_BYTES, FRAME_BYTES, signal);
    recent.set(index, frame);
    lengths.push(frame.length);
    checksums.push(crc32(frame));
    storedSize += frame.length;
    if (storedSize > size * MAX_RATIO) return undefined;
  }

  const table = new SeekTable(size, lengths);
  const locate = (offset: number): { index: number; start: number } => {
    const index = table.indexAt(offset);
    return { index, start: table.start(index) };
  };
  const load = async (index: number, readSignal?: AbortSignal): Promise<Buffer> => {
    if (index === table.count) return table.pack();
    const frame = await compressRange(original, index * FRAME_BYTES, FRAME_BYTES, readSignal);
    if (frame.length !== table.storedLength(index) || crc32(frame) !== checksums[index])
      throw new SourceChangedError();
    return frame;
  };
  return {
    ...sourceOf({ size: storedSize, locate, load }, recent),
    compression: { format: ZSTD_FORMAT, size },
  };
}
