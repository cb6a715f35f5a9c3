import type { MutableCap } from '../../grid/caps/cap.js';
import type { MutableVersion } from '../../grid/client/grid.js';
import type { BlockCache } from '../cache/block-cache.js';
import { FsError, diskError } from '../core/errors.js';
import type { Ledger } from '../journal/ledger.js';
import { Draft } from '../spool/draft.js';
import type { Spool } from '../spool/spool.js';
import type { Attributes } from '../tree/attributes.js';
import type { Inode, Link } from '../tree/inode.js';
import type { Namespace } from '../tree/namespace.js';
import { dropDraft } from './draft-end.js';
import type { Reader } from './reader.js';
import type { StoredFiles } from './stored-files.js';

const MAX_FILE_BYTES = 2 ** 44;

export interface EditorParts {
  readonly spool: Spool;
  readonly ledger: Ledger;
  readonly namespace: Namespace;
  readonly reader: Reader;
  readonly files: StoredFiles;
  readonly blocks: BlockCache;
  /** Resolves when the spool can take this many more bytes. */
  readonly makeRoom: (bytes: number) => Promise<void>;
}

/** Edits that were collected apart from their file. */
export interface StagedEdits {
  readonly draft: Draft;
  readonly times: Pick<Attributes, 'mtime'> & Partial<Pick<Attributes, 'atime'>>;
  /** The version of a mutable file that they were made to. */
  readonly basedOn: MutableVersion | undefined;
}

export function checkSize(size: number): void {
  if (!Number.isInteger(size) || size < 0) throw new FsError('EINVAL');
  if (size > MAX_FILE_BYTES) throw new FsError('EFBIG');
}

/** Changes the content of files, in their drafts. */
export class Editor {
  readonly #turns = new WeakMap<Inode, Promise<unknown>>();

  constructor(private readonly parts: EditorParts) {}

  write(inode: Inode, data: Uint8Array, offset: number | 'end'): Promise<void> {
    if (data.length === 0) return Promise.resolve();
    return this.#edit(inode, data.length, Infinity, async (draft) => {
      const start = offset === 'end' ? draft.layout.size : offset;
      checkSize(start);
      checkSize(start + data.length);
      this.parts.namespace.contentChanged(inode);
      await draft.write(data, start);
      // An upload may have been cut from the draft while the write was on its way.
      this.parts.namespace.contentChanged(inode);
    });
  }

  async truncate(inode: Inode, size: number): Promise<void> {
    checkSize(size);
    await this.#edit(inode, 0, size, (draft) => {
      if (size !== draft.layout.size) draft.truncate(size);
      this.parts.namespace.contentChanged(inode);
    });
  }

  /** Applies staged edits as one, so that a crash leaves all of them or none. */
  apply(inode: Inode, { draft: staged, times, basedOn }: StagedEdits): Promise<void> {
    const { namespace } = this.parts;
    const earlier = inode.draft;
    return this.#edit(inode, 0, staged.layout.baseEnd, (draft) => {
      // A version that another writer published meanwhile must cause a conflict, not be overwritten.
      if (basedOn && draft !== earlier) inode.basedOn = basedOn;
      draft.takeOver(staged);
      namespace.contentChanged(inode);
      namespace.setAttributes(inode, times);
      this.flush(inode);
    });
  }

  /** Replaces all content of an immutable file with what the grid already has. */
  relink(inode: Inode, link: Link): Promise<void> {
    const { ledger, namespace } = this.parts;
    return this.#inTurn(inode, 0, () => {
      // First, so that the change notes the old link as the one that it replaces.
      namespace.contentChanged(inode);
      dropDraft(inode, ledger);
      inode.upload = undefined;
      inode.link = link;
      ledger.commit();
    });
  }

  /** Makes what was written survive the process being killed. */
  flush(inode: Inode): void {
    this.parts.ledger.seal(inode);
    this.parts.ledger.commit();
  }

  /** Makes what was written, and every change of names so far, survive power loss. */
  async sync(inode: Inode): Promise<void> {
    const { spool, ledger } = this.parts;
    this.flush(inode);
    const draft = inode.state === 'linked' ? inode.draft : undefined;
    if (draft) draft.isPromised = true;
    await Promise.all([draft && spool.sync([...draft.files]), ledger.sync()]).catch((error: unknown) => {
      throw diskError(error);
    });
  }

  #edit(inode: Inode, bytes: number, keptBytes: number, apply: (draft: Draft) => unknown): Promise<void> {
    const { spool, reader } = this.parts;
    return this.#inTurn(inode, bytes, async () => {
      const mutable = inode.mutableCap;
      if (mutable && !inode.draft) await this.#copyMutable(inode, mutable, keptBytes);
      await apply((inode.draft ??= new Draft(spool, reader.knownSize(inode) ?? 0)));
    });
  }

  #inTurn(inode: Inode, bytes: number, work: () => unknown): Promise<void> {
    const edit = async (): Promise<void> => {
      await this.parts.makeRoom(bytes);
      this.parts.ledger.checkWritable();
      await work();
    };
    const done = (this.#turns.get(inode)?.then(edit) ?? edit()).catch((error: unknown) => {
      throw diskError(error);
    });
    this.#turns.set(
      inode,
      done.catch(() => undefined),
    );
    return done;
  }

  /** The version that an edit builds on can vanish from the grid, so the draft holds all of it. */
  async #copyMutable(inode: Inode, cap: MutableCap, keptBytes: number): Promise<void> {
    const { files, blocks, spool, ledger, namespace, makeRoom } = this.parts;
    const content = await files.mutable(cap, Infinity);
    const size = Math.min(content.size, keptBytes);
    const draft = new Draft(spool, 0);
    const buffer = Buffer.allocUnsafe(Math.min(size, content.blockSize));
    draft.truncate(0);
    try {
      for (let offset = 0; offset < size; offset += buffer.length) {
        const block = buffer.subarray(0, size - offset);
        await makeRoom(block.length);
        await blocks.read(content, block, offset);
        await draft.write(block, offset);
      }
    } catch (error) {
      draft.idle();
      ledger.discard(draft.files);
      throw error;
    }
    inode.draft = draft;
    inode.basedOn = content.version;
    namespace.contentChanged(inode);
  }
}
