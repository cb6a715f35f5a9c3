import { hash } from 'node:crypto';
import { open, rm } from 'node:fs/promises';
import type { FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { makeDirectories } from '../../disk/durable.js';
import { FormatError } from '../../errors.js';
import { VisitedSet } from '../../walk/visited.js';

const MAGIC = 'tahoe-drive deep-check ';
const VERSION = '1';
const MAX_HEADER_BYTES = 128;
const RECORD_BYTES = 16;
const READ_BYTES = 4096 * RECORD_BYTES;
/** What was healthy longer ago than this says too little about today. */
export const MAX_IDLE_MS = 7 * 24 * 60 * 60 * 1000;

export function digestOf(text: string): string {
  return hash('sha256', MAGIC + text, 'hex').slice(0, 2 * RECORD_BYTES);
}

/**
 * The objects that a run has found healthy, as digests. It is never synced: a record that is lost or
 * damaged only has its object checked again.
 */
export class Checkpoint {
  readonly #done = new VisitedSet();
  resumed = false;

  private constructor(
    private readonly path: string,
    private readonly file: FileHandle,
    public startedAt: number,
  ) {}

  /** `task` tells runs apart. A file that another task left is emptied. */
  static async open(path: string, task: string, now: number): Promise<Checkpoint> {
    await makeDirectories(dirname(path), 0o700);
    const checkpoint = new Checkpoint(path, await open(path, 'a+', 0o600), now);
    try {
      await checkpoint.#load(digestOf(task));
    } catch (error) {
      await checkpoint.close();
      throw error;
    }
    return checkpoint;
  }

  /** Whether an earlier run found it healthy. It may be asked only once for each object. */
  take(identity: string): boolean {
    return this.resumed && !this.#done.add(digestOf(identity));
  }

  /** A full disk must not stop the check that it only makes resumable. */
  async record(identity: string): Promise<void> {
    await this.file.write(Buffer.from(digestOf(identity), 'hex')).catch(() => undefined);
  }

  close(): Promise<void> {
    return this.file.close();
  }

  remove(): Promise<void> {
    return rm(this.path, { force: true });
  }

  async #load(task: string): Promise<void> {
    const { file } = this;
    const buffer = Buffer.alloc(READ_BYTES);
    await file.read(buffer, 0, MAX_HEADER_BYTES, 0);
    const pattern = new RegExp(`^${MAGIC}(\\d+)\n(?:(\\w+) (\\d+)\n)?`);
    const [header = '', version = VERSION, found, startedAt] =
      pattern.exec(buffer.toString('latin1', 0, MAX_HEADER_BYTES)) ?? [];
    if (version !== VERSION) {
      throw new FormatError(`${this.path} has format version ${version}; upgrade tahoe-drive, or delete it`);
    }
    const { size, mtimeMs } = await file.stat();
    const end = size - ((size - header.length) % RECORD_BYTES);
    this.resumed = found === task && end > header.length && Date.now() - mtimeMs < MAX_IDLE_MS;
    if (!this.resumed) {
      await file.truncate(0);
      await file.write(`${MAGIC}${VERSION}\n${task} ${Math.floor(this.startedAt)}\n`).catch(() => undefined);
      return;
    }
    this.startedAt = Number(startedAt);
    if (end < size) await file.truncate(end);
    for (let position = header.length; position < end; position += READ_BYTES) {
      const { bytesRead } = await file.read(buffer, 0, READ_BYTES, position);
      for (let at = 0; at < bytesRead; at += RECORD_BYTES) {
        this.#done.add(buffer.toString('hex', at, at + RECORD_BYTES));
      }
    }
  }
}
