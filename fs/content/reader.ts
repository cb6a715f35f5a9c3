import type { ImmutableCap } from '../../grid/caps/cap.js';
import { bufferSource } from '../../grid/client/byte-source.js';
import type { ByteSource } from '../../grid/client/grid.js';
import { CollisionError } from '../../grid/errors.js';
import type { BlockCache, StoredContent } from '../cache/block-cache.js';
import { FrameCache } from '../cache/frame-cache.js';
import type { CompressedContent } from '../cache/frame-cache.js';
import type { ReadAhead } from '../cache/read-ahead.js';
import type { Compression } from '../compress/mark.js';
import type { Layout } from '../spool/layout.js';
import type { Inode } from '../tree/inode.js';
import type { StoredFiles } from './stored-files.js';

/** The stored content that a draft lies over. */
type Base = Pick<Inode, 'fileCap' | 'compression'>;

type BaseReader = (target: Uint8Array, offset: number) => Promise<unknown>;

/** Reads a file as it is now: its draft laid over its stored content. */
export class Reader {
  readonly #frames = new FrameCache();

  constructor(
    private readonly files: StoredFiles,
    private readonly blocks: BlockCache,
  ) {}

  /** Undefined for a mutable file without a draft, whose size only the grid knows. */
  knownSize(inode: Inode): number | undefined {
    return inode.draft?.layout.size ?? inode.linkedSize;
  }

  async size(inode: Inode, maxAge: number): Promise<number> {
    const cap = inode.draft ? undefined : inode.mutableCap;
    const stored = cap && (await this.files.mutable(cap, maxAge));
    if (stored) inode.seenVersion = stored.version;
    return this.knownSize(inode) ?? stored?.size ?? 0;
  }

  /** Returns the count, which is short only at the end of the file. */
  read(inode: Inode, target: Uint8Array, offset: number, ahead?: ReadAhead): Promise<number> {
    const { draft } = inode;
    if (draft) return this.#readLayout(draft.layout, this.#stored(inode, ahead), target, offset);
    return this.#readStored(inode, target, offset, ahead);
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
  source(layout: Layout, base: Base | undefined, ahead: ReadAhead): ByteSource {
    const readBase = this.#stored(base, ahead);
    return {
      size: layout.size,
      read: async (offset, length) => {
        const target = Buffer.allocUnsafeSlow(Math.max(0, Math.min(length, layout.size - offset)));
        await this.#readLayout(layout, readBase, target, offset);
        return target;
      },
    };
  }

  /** Reads what is linked now, whatever is linked later. */
  #stored(base: Base | undefined, ahead: ReadAhead | undefined): BaseReader {
    const linked = { fileCap: base?.fileCap, compression: base?.compression };
    return (target, offset) => this.#readStored(linked, target, offset, ahead);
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
    { fileCap: cap, compression }: Base,
    target: Uint8Array,
    offset: number,
    ahead: ReadAhead | undefined,
  ): Promise<number> {
    if (!cap) return 0;
    if (compression && 'size' in cap)
      return this.#frames.read(this.#compressed(cap, compression, ahead), target, offset);
    if (cap.kind === 'literal') return offset < cap.size ? cap.data.copy(target, 0, offset) : 0;
    if (cap.kind === 'chk') return this.#readBlocks(this.files.immutable(cap), target, offset, ahead);
    try {
      return await this.#readBlocks(await this.files.mutable(cap, Infinity), target, offset, ahead);
    } catch (error) {
      if (!(error instanceof Error && error.cause instanceof CollisionError)) throw error;
      return this.#readBlocks(await this.files.mutable(cap, 0), target, offset, ahead);
    }
  }

  #compressed(cap: ImmutableCap, compression: Compression, ahead: ReadAhead | undefined): CompressedContent {
    if (cap.kind === 'literal') return { id: cap.reveal(), stored: bufferSource(cap.data), compression };
    const content = this.files.immutable(cap);
    const read = async (offset: number, length: number): Promise<Buffer> => {
      const bytes = Buffer.allocUnsafe(length);
      return bytes.subarray(0, await this.#readBlocks(content, bytes, offset, undefined));
    };
    return {
      id: content.id,
      stored: { size: content.size, read },
      compression,
      onFrame: (offset, length) => ahead?.note(content, offset, length),
    };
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
