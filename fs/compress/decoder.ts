import type { ByteSource } from '../../grid/client/grid.js';
import { decompressFrame } from './codec.js';
import { damaged } from './seek-table.js';
import type { SeekTable } from './seek-table.js';

const FRAME_MAGIC = 0xfd2fb528;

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

/** The original bytes of one frame. Fails with `FormatError` when the frame is unsound. */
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
