import { FsError } from '../../fs/core/errors.js';
import { MAX_HANDLES } from '../protocol/limits.js';
import { OpenDirectory } from './open-directory.js';
import { OpenFile } from './open-file.js';

type Opened = OpenFile | OpenDirectory;

/** What one session has open. No handle is given twice, so a stale one cannot reach another file. */
export class Handles {
  readonly #opened = new Map<string, Opened>();
  #opening = 0;
  #last = 0;

  get unreadNames(): number {
    let count = 0;
    for (const opened of this.#opened.values())
      if (opened instanceof OpenDirectory) count += opened.unreadNames;
    return count;
  }

  /** Refuses before `open` can create anything. */
  async add(open: () => Promise<Opened>): Promise<string> {
    if (this.#opened.size + this.#opening >= MAX_HANDLES)
      throw new FsError('EBUSY', `a session can have ${MAX_HANDLES} files open; close some`);
    const handle = (++this.#last).toString(36);
    this.#opening++;
    try {
      this.#opened.set(handle, await open());
    } finally {
      this.#opening--;
    }
    return handle;
  }

  any(handle: Buffer): Opened {
    const opened = this.#opened.get(handle.toString());
    if (!opened) throw new FsError('EBADF');
    return opened;
  }

  file(handle: Buffer): OpenFile {
    const opened = this.any(handle);
    if (opened instanceof OpenFile) return opened;
    throw new FsError('EISDIR');
  }

  directory(handle: Buffer): OpenDirectory {
    const opened = this.any(handle);
    if (opened instanceof OpenDirectory) return opened;
    throw new FsError('ENOTDIR');
  }

  async close(handle: Buffer): Promise<void> {
    const opened = this.any(handle);
    this.#opened.delete(handle.toString());
    if (opened instanceof OpenFile) await opened.close();
  }

  /** For a client that has gone without closing. */
  async abandonAll(onError: (error: unknown) => void): Promise<void> {
    const files = [...this.#opened.values()].filter((opened) => opened instanceof OpenFile);
    this.#opened.clear();
    await Promise.all(files.map((file) => file.abandon().catch(onError)));
  }
}
