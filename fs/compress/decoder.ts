import type { ByteSource, GridFile } from '../../grid/client/grid.js';
import { decompressFrame } from './codec.js';
import type { Compression } from './mark.js';
import { evenly, recentPieces, sourceOf } from './pieces.js';
import { FRAME_BYTES, SeekTable, damaged } from './seek-table.js';

const FRAME_MAGIC = 0xfd2fb528;
const KEPT_BYTES = 4 * FRAME_BYTES;

/** The content size in a frame's header, which is what the codec allocates. */
function declaredSize(frame: Buffer): number | undefined {
  if (frame.readUInt32LE() !== FRAME_MAGIC) return undefined;
  const descriptor = frame.readUInt8(4);
  const isSingleSegment = (descriptor & 0x20) !== 0;
  const hasDictionary = (descriptor & 0x03) !== 0;
  const at = isSingleSegment ? 5 : 6;
  if (hasDictionary) return undefined;
  switch (descriptor >> 6) {
    case 0:
      return isSingleSegment ? frame.readUInt8(at) : undefined;
    case 1:
      return frame.readUInt16LE(at) + 256;
    case 2:
      return frame.readUInt32LE(at);
    default:
      return undefined;
  }
}

export async function readFrame(
  stored: ByteSource,
  table: SeekTable,
  index: number,
  signal?: AbortSignal,
): Promise<Buffer> {
  const frame = await stored.read(table.start(index), table.storedLength(index), signal);
  const length = table.originalLength(index);
  const original = declaredSize(frame) === length ? await decompressFrame(frame) : undefined;
  if (original?.length !== length) throw damaged(`frame ${index} does not decode to ${length} bytes`);
  return original;
}

/** Frames straddle segments, and one segment may hold many. */
function bySegment(file: GridFile): ByteSource {
  const { size, segmentSize } = file;
  const load = (index: number, signal?: AbortSignal): Promise<Buffer> =>
    file.read(index * segmentSize, segmentSize, signal);
  return sourceOf({ size, locate: evenly(segmentSize), load }, recentPieces(KEPT_BYTES + segmentSize));
}

/** The original bytes. Opening and reading fail with `FormatError` when the stream or its mark is unsound. */
export async function decompress(
  stored: ByteSource | GridFile,
  compression: Compression,
  signal?: AbortSignal,
): Promise<ByteSource> {
  const source = 'segmentSize' in stored ? bySegment(stored) : stored;
  const table = await SeekTable.read(source, compression, signal);
  const load = (index: number, readSignal?: AbortSignal): Promise<Buffer> =>
    readFrame(source, table, index, readSignal);
  return sourceOf({ size: compression.size, locate: evenly(FRAME_BYTES), load }, recentPieces(KEPT_BYTES));
}
