import type { ByteSource } from '../../../grid/client/grid.js';
import { TahoeError } from '../../../grid/errors.js';
import { readFrame } from '../../compress/decoder.js';
import type { Compression } from '../../compress/mark.js';
import { FRAME_BYTES, SeekTable } from '../../compress/seek-table.js';
import type { SnapshotEntry, SnapshotGrid } from '../snapshot/tree.js';
import { parseCapOrUnknown } from '../../../grid/caps/parse.js';

async function* ofSize(chunks: AsyncIterable<Uint8Array>, size: number): AsyncGenerator<Uint8Array, void> {
  let count = 0;
  for await (const chunk of chunks) {
    count += chunk.length;
    if (count > size) break;
    yield chunk;
  }
  if (count !== size) throw new TahoeError(`the gateway sent ${count} bytes in place of ${size}`);
}

export async function gathered(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<Buffer> {
  const parts = [];
  for await (const chunk of chunks) parts.push(chunk);
  return Buffer.concat(parts);
}

/** For reads that follow one another from the start, which one download can serve. */
function inSequence(chunks: AsyncIterator<Uint8Array, void>, size: number): ByteSource {
  let held = Buffer.alloc(0);
  return {
    size,
    async read(_offset, length) {
      const parts: Uint8Array[] = [held];
      for (let count = held.length; count < length;) {
        const { done, value } = await chunks.next();
        if (done) break;
        parts.push(value);
        count += value.length;
      }
      const bytes = Buffer.concat(parts);
      held = bytes.subarray(length);
      return bytes.subarray(0, length);
    },
  };
}

async function* decompressed(
  grid: SnapshotGrid,
  cap: string,
  size: number,
  compression: Compression,
): AsyncGenerator<Uint8Array> {
  const read = (offset: number, length: number): Promise<Buffer> =>
    gathered(ofSize(grid.read(cap, { offset, length }), length));
  const table = await SeekTable.read({ size, read }, compression);
  const chunks = ofSize(grid.read(cap), size);
  const frames = inSequence(chunks, size);
  try {
    for (let index = 0; index * FRAME_BYTES < compression.size; index++)
      yield await readFrame(frames, table, index);
  } finally {
    await chunks.return();
  }
}

/** The original bytes of a file. It throws unless they are all there. */
export function contentOf(
  grid: SnapshotGrid,
  { node, compression }: SnapshotEntry,
): AsyncIterable<Uint8Array> | Iterable<Uint8Array> {
  const cap = parseCapOrUnknown(node.cap);
  if (cap.kind !== 'chk' && cap.kind !== 'literal') return grid.read(node.cap);
  if (compression) return decompressed(grid, node.cap, cap.size, compression);
  return cap.kind === 'literal' ? [cap.data] : ofSize(grid.read(node.cap), cap.size);
}
