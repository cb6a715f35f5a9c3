import type { FileCap } from '../../grid/caps/cap.js';
import type { ByteSource } from '../../grid/client/grid.js';
import { CollisionError } from '../../grid/errors.js';
import type { BlockCache, StoredContent } from '../cache/block-cache.js';
import type { ReadAhead } from '../cache/read-ahead.js';
import type { Layout } from '../spool/layout.js';
import type { Inode } from '../tree/inode.js';
import type { StoredFiles } from './stored-files.js';

type BaseReader = (target: Uint8Array, offset: number) => Promise<unknown>;

/** Reads a file as it is now: its draft laid over its stored content. */
export class Reader {
  constructor(
    private readonly files: StoredFiles,
    private readonly blocks: BlockCache,
  ) {}

  /** Undefined for a mutable file without a draft, whose size only the grid knows. */
  knownSize({ draft, fileCap }: Inode): number | undefined {
    if (draft) return draft.layout.size;
    return !fileCap ? 0 : 'size' in fileCap ? fileCap.size : undefined;
  }

  async size(inode: Inode, maxAge: number): Promise<number> {
    const cap = inode.draft ? undefined : inode.mutableCap;
    const stored = cap && (await this.files.mutable(cap, maxAge));
    if (stored) inode.seenVersion = stored.version;
    return this.knownSize(inode) ?? stored?.size ?? 0;
  }

  /** Returns the count, which is short only at the end of the file. */
  read(inode: Inode, target: Uint8Array, offset: number, ahead?: ReadAhead): Promise<number> {
    const { draft, fileCap } = inode;
    if (draft) return this.#readLayout(draft.layout, this.#stored(fileCap, ahead), target, offset);
    return this.#readStored(fileCap, target, offset, ahead);
  }

  /** Reads a layout whose base is the file as it is now, which may have become shorter. */
  readOver(
    inode: Inode,
    layout: Layout,
    target: Uint8Array,
    offset: number,
    ahead?: ReadAhead,
  ): Promise<number> {
    const base: BaseReader = async (part, at) => part.fill(0, await this.read(inode, part, at, ahead));
    return this.#readLayout(layout, base, target, offset);
  }

  /** A layout that no longer changes, over the content that it was an edit of. */
  source(layout: Layout, base: FileCap | undefined, ahead: ReadAhead): ByteSource {
    return {
      size: layout.size,
      read: async (offset, length) => {
        const target = Buffer.allocUnsafeSlow(Math.max(0, Math.min(length, layout.size - offset)));
        await this.#readLayout(layout, this.#stored(base, ahead), target, offset);
        return target;
      },
    };
  }

  #stored(cap: FileCap | undefined, ahead: ReadAhead | undefined): BaseReader {
    return (target, offset) => this.#readStored(cap, target, offset, ahead);
  }

  /** Every piece starts at once, which keeps its spool file from being deleted under it. */
  async #readLayout(
    layout: Layout,
    readBase: BaseReader,
    target: Uint8Array,
    offset: number,
  ): Promise<number> {
    const pieces = layout.pieces(offset, target.length);
    // A read that failed must not return while others still write into the caller's buffer.
    const results = await Promise.allSettled(
      pieces.map(async (piece) => {
        const part = target.subarray(piece.offset - offset, piece.offset - offset + piece.length);
        if (piece.from === 'spool') await piece.file.read(part, piece.position);
        else if (piece.from === 'base') await readBase(part, piece.offset);
        else part.fill(0);
      }),
    );
    for (const result of results) if (result.status === 'rejected') throw result.reason;
    return pieces.reduce((count, piece) => count + piece.length, 0);
  }

  async #readStored(
    cap: FileCap | undefined,
    target: Uint8Array,
    offset: number,
    ahead: ReadAhead | undefined,
  ): Promise<number> {
    if (!cap) return 0;
    if (cap.kind === 'literal') return offset < cap.size ? cap.data.copy(target, 0, offset) : 0;
    if (cap.kind === 'chk') return this.#readBlocks(this.files.immutable(cap), target, offset, ahead);
    try {
      return await this.#readBlocks(await this.files.mutable(cap, Infinity), target, offset, ahead);
    } catch (error) {
      if (!(error instanceof Error && error.cause instanceof CollisionError)) throw error;
      return this.#readBlocks(await this.files.mutable(cap, 0), target, offset, ahead);
    }
  }

  async #readBlocks(
    content: StoredContent,
    target: Uint8Array,
    offset: number,
    ahead: ReadAhead | undefined,
  ): Promise<number> {
    const length = Math.min(target.length, content.size - offset);
    if (length <= 0) return 0;
    const reading = this.blocks.read(content, target.subarray(0, length), offset);
    ahead?.note(content, offset, length);
    await reading;
    return length;
  }
}
