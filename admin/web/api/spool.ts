import { randomBytes } from 'node:crypto';
import { open, statfs, unlink } from 'node:fs/promises';
import type { FileHandle } from 'node:fs/promises';
import { join } from 'node:path';
import { bufferSource } from '../../../grid/client/byte-source.js';
import type { ByteSource } from '../../../grid/client/grid.js';
import { readAt, writeAt } from '../../../grid/disk/positioned-io.js';
import { WebError } from './errors.js';

/** Bytes are written in pieces of this size, so a smaller body never touches the disk. */
const PIECE_BYTES = 256 * 1024;

/** Holds one upload, which is read twice: for its key, and to encode it. */
export class UploadSpool {
  #file: FileHandle | undefined;

  constructor(readonly directory: string) {}

  /** Refuses a body of the declared length before it fills the disk. */
  async checkRoom(bytes: number): Promise<void> {
    if (bytes < PIECE_BYTES) return;
    const { bavail, bsize } = await statfs(this.directory);
    if (bytes > bavail * bsize) {
      throw new WebError(507, `the gateway's disk has no room for ${bytes} bytes; make room for one copy`);
    }
  }

  async fill(chunks: AsyncIterable<Buffer>): Promise<ByteSource> {
    const held: Buffer[] = [];
    let [size, written] = [0, 0];
    for await (const chunk of chunks) {
      held.push(chunk);
      size += chunk.length;
      if (size - written < PIECE_BYTES) continue;
      await writeAt(this.#file ?? (await this.#open()), written, Buffer.concat(held.splice(0)));
      written = size;
    }
    const file = this.#file;
    if (!file) return bufferSource(Buffer.concat(held));
    await writeAt(file, written, Buffer.concat(held));
    return {
      size,
      read: (offset, length) => readAt(file, offset, Math.max(0, Math.min(length, size - offset))),
    };
  }

  async close(): Promise<void> {
    await this.#file?.close();
  }

  async #open(): Promise<FileHandle> {
    const path = join(this.directory, `.upload.${randomBytes(6).toString('hex')}.tmp`);
    this.#file = await open(path, 'wx+', 0o600);
    await unlink(path);
    return this.#file;
  }
}
