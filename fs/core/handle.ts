import { linkTo } from '../../grid/directory/entry.js';
import { unlessAborted } from '../../grid/tasks/abort.js';
import { ReadAhead } from '../cache/read-ahead.js';
import { releaseIfUnused } from '../content/draft-end.js';
import type { Writer } from '../content/staging.js';
import type { Inode, Link } from '../tree/inode.js';
import { FsError } from './errors.js';
import type { FileHandle, FsNode } from './filesystem.js';
import type { Scope } from './scope.js';

/** An open file. */
export class Handle implements FileHandle {
  readonly bypassCache: boolean;
  readonly #ahead: ReadAhead;
  readonly #edits = new Set<Promise<unknown>>();
  readonly #writer: Writer;
  #isClosed = false;

  constructor(
    private readonly scope: Scope,
    private readonly inode: Inode,
    readonly node: FsNode,
    private readonly isWriter: boolean,
    sizeAtOpen = 0,
  ) {
    this.#writer = { inode, sizeAtOpen, hasLostEdits: false };
    this.bypassCache = (inode.predecessor?.handles ?? 0) > 0;
    this.#ahead = new ReadAhead(scope.blocks);
    inode.handles++;
    scope.inodes.open.add(inode);
    if (isWriter) inode.writers++;
  }

  async read(target: Uint8Array, offset: number): Promise<number> {
    if (this.#isClosed) throw new FsError('EBADF');
    if (!Number.isInteger(offset) || offset < 0) throw new FsError('EINVAL');
    return (this.scope.staging ?? this.scope.reader).read(this.inode, target, offset, this.#ahead);
  }

  write(data: Uint8Array, offset: number | 'end'): Promise<void> {
    const { staging, editor } = this.scope;
    return this.#edit(
      () => staging?.write(this.#writer, data, offset) ?? editor.write(this.inode, data, offset),
    );
  }

  truncate(size: number): Promise<void> {
    const { staging, editor } = this.scope;
    return this.#edit(() => staging?.truncate(this.#writer, size) ?? editor.truncate(this.inode, size));
  }

  linkContent(source: FileHandle, signal?: AbortSignal): Promise<boolean> {
    return this.#edit(async () => {
      if (!(source instanceof Handle) || this.inode.mutableCap) return false;
      const link = await source.#storedContent(signal);
      if (!link) return false;
      await this.scope.editor.relink(this.inode, link);
      await this.scope.staging?.forget(this.inode);
      return true;
    });
  }

  async flush(): Promise<void> {
    if (this.#edits.size > 0) await Promise.allSettled(this.#edits);
    if (!this.isWriter) return;
    if (this.scope.staging) await this.scope.staging.flush(this.#writer);
    this.scope.editor.flush(this.inode);
  }

  close(): Promise<void> {
    return this.#release(() => this.flush());
  }

  abandon(): Promise<void> {
    return this.#release(async () => {
      await Promise.allSettled(this.#edits);
      await this.scope.staging?.drop(this.#writer);
      if (this.isWriter) this.scope.editor.flush(this.inode);
    });
  }

  /** The link to immutable content that holds just what this handle reads, if there is one or soon will be. */
  async #storedContent(signal: AbortSignal | undefined): Promise<Link | undefined> {
    const { inode, scope } = this;
    if (inode.mutableCap || scope.staging?.stats(inode)) return undefined;
    // When the grid does not take it, a copy in the spool will do.
    if (inode.hasEdits && !inode.change?.failure)
      await unlessAborted(scope.pressure.store(inode), signal).catch(() => undefined);
    // A cap that no directory vouches for may name nothing.
    if (!inode.parent) await scope.reader.read(inode, Buffer.alloc(1), 0);
    const cap = inode.hasEdits ? undefined : inode.fileCap;
    if (cap?.kind !== 'chk' && cap?.kind !== 'literal') return undefined;
    return { ...linkTo('', cap, ''), compression: inode.compression };
  }

  async #release(finish: () => Promise<void>): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    try {
      await finish();
    } finally {
      if (--this.inode.handles === 0) this.scope.inodes.open.delete(this.inode);
      if (this.isWriter) {
        this.inode.writers--;
        this.scope.writeBack.notice();
      }
      releaseIfUnused(this.inode, this.scope.ledger);
    }
  }

  async #edit<Result>(start: () => Promise<Result>): Promise<Result> {
    if (this.#isClosed || !this.isWriter) throw new FsError('EBADF');
    const edit = start();
    this.#edits.add(edit);
    try {
      return await edit;
    } finally {
      this.#edits.delete(edit);
    }
  }
}
