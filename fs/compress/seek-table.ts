import type { ByteSource } from '../../grid/client/grid.js';
import { FormatError } from '../../grid/errors.js';
import { ZSTD_FORMAT } from './mark.js';
import type { Compression } from './mark.js';

// The skippable frame that ends a stream in zstd's seekable format, without checksums: the cap vouches for all.

export const FRAME_BYTES = 1 << 20;
/** Keeps a table within 2 MiB. */
export const MAX_ORIGINAL_BYTES = 2 ** 38;
const MIN_STORED_FRAME_BYTES = 10;
/** zstd's bound for a frame of data that does not shrink. */
const MAX_STORED_FRAME_BYTES = FRAME_BYTES + (FRAME_BYTES >> 8);
const SKIPPABLE_MAGIC = 0x184d2a5e;
const SEEKABLE_MAGIC = 0x8f92eab1;
const HEADER_BYTES = 8;
const ENTRY_BYTES = 8;
const FOOTER_BYTES = 9;

export function damaged(cause: string): FormatError {
  return new FormatError(
    `the compressed file is damaged: ${cause}; \`tahoe-drive get\` gives its stored bytes`,
  );
}

export function frameCount(size: number): number {
  return Math.ceil(size / FRAME_BYTES);
}

export function tableBytes(size: number): number {
  return HEADER_BYTES + frameCount(size) * ENTRY_BYTES + FOOTER_BYTES;
}

/** Where each frame lies in the stored bytes. */
export class SeekTable {
  /** One more than there are frames: the last is where the table starts. */
  readonly #starts: Float64Array;

  constructor(
    readonly originalSize: number,
    storedLengths: readonly number[],
  ) {
    this.#starts = new Float64Array(storedLengths.length + 1);
    for (const [index, length] of storedLengths.entries())
      this.#starts[index + 1] = this.start(index) + length;
  }

  static async read(
    stored: ByteSource,
    { format, size }: Compression,
    signal?: AbortSignal,
  ): Promise<SeekTable> {
    if (format !== ZSTD_FORMAT)
      throw new FormatError(
        `the file is compressed as ${format}, which this release cannot read; upgrade tahoe-drive`,
      );
    if (size > MAX_ORIGINAL_BYTES)
      throw damaged(`it claims ${size} bytes, and the limit is ${MAX_ORIGINAL_BYTES}`);
    const framesEnd = stored.size - tableBytes(size);
    if (framesEnd < frameCount(size) * MIN_STORED_FRAME_BYTES)
      throw damaged(`it is too short to hold ${size} bytes`);
    const packed = await stored.read(framesEnd, tableBytes(size), signal);
    const lengths = Array.from({ length: frameCount(size) }, (_, index) =>
      packed.readUInt32LE(HEADER_BYTES + index * ENTRY_BYTES),
    );
    const table = new SeekTable(size, lengths);
    // The size and the stored lengths settle every other byte of a table.
    const isSound =
      lengths.every((length) => length >= MIN_STORED_FRAME_BYTES && length <= MAX_STORED_FRAME_BYTES) &&
      table.start(table.count) === framesEnd &&
      table.pack().equals(packed);
    if (!isSound) throw damaged(`it does not end in a seek table for ${size} bytes`);
    return table;
  }

  get count(): number {
    return this.#starts.length - 1;
  }

  start(index: number): number {
    const start = this.#starts[index];
    if (start === undefined) throw new RangeError(`there is no frame ${index} among ${this.count}`);
    return start;
  }

  storedLength(index: number): number {
    return this.start(index + 1) - this.start(index);
  }

  originalLength(index: number): number {
    return Math.min(FRAME_BYTES, this.originalSize - index * FRAME_BYTES);
  }

  /** The frame that holds a stored byte, or `count` for a byte of the table. */
  indexAt(storedOffset: number): number {
    let low = 0;
    for (let high = this.count; low < high;) {
      const middle = (low + high + 1) >>> 1;
      if (this.start(middle) <= storedOffset) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  pack(): Buffer {
    const packed = Buffer.alloc(tableBytes(this.originalSize));
    let at = packed.writeUInt32LE(SKIPPABLE_MAGIC);
    at = packed.writeUInt32LE(packed.length - HEADER_BYTES, at);
    for (let index = 0; index < this.count; index++) {
      at = packed.writeUInt32LE(this.storedLength(index), at);
      at = packed.writeUInt32LE(this.originalLength(index), at);
    }
    at = packed.writeUInt32LE(this.count, at);
    at = packed.writeUInt8(0, at);
    packed.writeUInt32LE(SEEKABLE_MAGIC, at);
    return packed;
  }
}
