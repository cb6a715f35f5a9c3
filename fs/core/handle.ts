import { ReadAhead } from '../cache/read-ahead.js';
import { releaseIfUnused } from '../content/draft-end.js';
import type { Inode } from '../tree/inode.js';
import { FsError } from './errors.js';
import type { FileHandle, FsNode } from './filesystem.js';
import type { Scope } from './scope.js';

/** An open file. */
export class Handle implements FileHandle {
  readonly bypassCache: boolean;
  readonly #ahead: ReadAhead;
  readonly #edits = new Set<Promise<void>>();
  #isClosed = false;

  constructor(
    private readonly scope: Scope,
    private readonly inode: Inode,
    readonly node: FsNode,
    private readonly isWriter: boolean,
  ) {
    this.bypassCache = (inode.predecessor?.handles ?? 0) > 0;
    this.#ahead = new ReadAhead(scope.blocks);
    inode.handles++;
    if (isWriter) inode.writers++;
  }

  async read(target: Uint8Array, offset: number): Promise<number> {
    if (this.#isClosed) throw new FsError('EBADF');
    if (!Number.isInteger(offset) || offset < 0) throw new FsError('EINVAL');
    return this.scope.reader.read(this.inode, target, offset, this.#ahead);
  }

  write(data: Uint8Array, offset: number | 'end'): Promise<void> {
    return this.#edit(() => this.scope.editor.write(this.inode, data, offset));
  }

  truncate(size: number): Promise<void> {
    return this.#edit(() => this.scope.editor.truncate(this.inode, size));
  }

  async flush(): Promise<void> {
    if (this.#edits.size > 0) await Promise.allSettled(this.#edits);
    if (this.isWriter) this.scope.editor.flush(this.inode);
  }

  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    try {
      await this.flush();
    } finally {
      this.inode.handles--;
      if (this.isWriter) {
        this.inode.writers--;
        this.scope.writeBack.notice();
      }
      releaseIfUnused(this.inode, this.scope.ledger);
    }
  }

  async #edit(start: () => Promise<void>): Promise<void> {
    if (this.#isClosed || !this.isWriter) throw new FsError('EBADF');
    const edit = start();
    this.#edits.add(edit);
    try {
      await edit;
    } finally {
      this.#edits.delete(edit);
    }
  }
}
