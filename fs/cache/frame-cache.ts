import { LRUCache } from 'lru-cache';
import type { ByteSource } from '../../grid/client/grid.js';
import { FormatError } from '../../grid/errors.js';
import { readFrame } from '../compress/decoder.js';
import type { Compression } from '../compress/mark.js';
import { FRAME_BYTES, SeekTable, tableBytes } from '../compress/seek-table.js';
import { FsError } from '../core/errors.js';

const FRAME_MEMORY_BYTES = 16 << 20;
const TABLE_MEMORY_BYTES = 8 << 20;
const OVERHEAD_BYTES = 512;

export interface CompressedContent {
  /** Of the stored bytes. As secret as the cap. */
  readonly id: string;
  readonly stored: ByteSource;
  readonly compression: Compression;
  /** Hears of each frame that is fetched, for reading ahead. */
  readonly onFrame?: (storedOffset: number, storedLength: number) => void;
}

function remembered<Value>(
  cache: LRUCache<string, Promise<Value>>,
  key: string,
  bytes: number,
  load: () => Promise<Value>,
): Promise<Value> {
  const known = cache.get(key);
  if (known) return known;
  const loading = load().catch((error: unknown) => {
    cache.delete(key);
    throw error instanceof FormatError ? new FsError('EIO', error.message, { cause: error }) : error;
  });
  cache.set(key, loading, { size: bytes + OVERHEAD_BYTES });
  return loading;
}

/** Decoded frames of compressed files, in memory alone. The block cache holds only stored bytes. */
export class FrameCache {
  readonly #tables = new LRUCache<string, Promise<SeekTable>>({ maxSize: TABLE_MEMORY_BYTES });
  readonly #frames = new LRUCache<string, Promise<Buffer>>({ maxSize: FRAME_MEMORY_BYTES });

  /** Returns the count, which is short only at the end of the original. */
  async read(content: CompressedContent, target: Uint8Array, offset: number): Promise<number> {
    const { id, stored, compression, onFrame } = content;
    const length = Math.min(target.length, compression.size - offset);
    if (length <= 0) return 0;
    // Two entries can mark one cap differently.
    const key = `${id} ${compression.format} ${compression.size}`;
    const table = await remembered(this.#tables, key, tableBytes(compression.size), () =>
      SeekTable.read(stored, compression),
    );
    for (let done = 0; done < length;) {
      const index = Math.floor((offset + done) / FRAME_BYTES);
      const frame = await remembered(this.#frames, `${key}#${index}`, table.originalLength(index), () => {
        const reading = readFrame(stored, table, index);
        onFrame?.(table.start(index), table.storedLength(index));
        return reading;
      });
      done += frame.copy(target, done, offset + done - index * FRAME_BYTES);
    }
    return length;
  }
}
