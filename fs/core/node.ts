import { setImmediate as nextTurn } from 'node:timers/promises';
import { parseMetadata } from '../../grid/directory/metadata.js';
import { PERMISSION_BITS, S_IFLNK, S_IFREG, WRITE_BITS } from '../tree/attributes.js';
import type { Attributes } from '../tree/attributes.js';
import { newerFormatOf } from '../tree/edge-metadata.js';
import type { Folder } from '../tree/folder.js';
import type { Inode } from '../tree/inode.js';
import { isListable } from '../tree/names.js';
import { FsError } from './errors.js';
import type { AttributeChange, FileHandle, FsNode, ListedName, OpenOptions, Stats } from './filesystem.js';
import { Handle } from './handle.js';
import type { Scope } from './scope.js';
import { checkDraftAt, enter, loopTarget, requireOccupant } from './walk.js';
import { withXattr, withoutXattr } from './xattrs.js';

const DIRECTORY_SIZE = 4096;
/** A long listing lets other calls through after this many entries. */
const ENTRIES_PER_TURN = 200;

/** An inode, as reached through one volume. */
export class Node implements FsNode {
  readonly #loopTarget: string | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly inode: Inode,
    /** The folders from the root down to its parent. */
    private readonly trail: readonly Folder[],
  ) {
    this.#loopTarget = loopTarget(inode, trail);
  }

  get isSuperseded(): boolean {
    return this.inode.state === 'superseded';
  }

  get type(): number {
    return this.#loopTarget === undefined ? this.inode.type : S_IFLNK;
  }

  async stat(): Promise<Stats> {
    const { inode, scope } = this;
    // A mutable file that cannot be reached must still be listed and removable. Opening it fails.
    const size = inode.folder
      ? (this.#loopTarget?.length ?? DIRECTORY_SIZE)
      : (scope.reader.knownSize(inode) ?? (await scope.reader.size(inode, scope.maxAge).catch(() => 0)));
    const { ino, uid, gid, rdev, atime, mtime, ctime } = inode.attributes;
    const nlink = inode.state === 'unlinked' ? 0 : 1;
    return {
      ino,
      mode: this.#mode(),
      uid,
      gid,
      rdev,
      size,
      nlink,
      atime,
      mtime,
      ctime,
      ...scope.staging?.stats(inode),
    };
  }

  async setAttributes({ mode, ...others }: AttributeChange): Promise<void> {
    await this.scope.pressure.makeRoom(0);
    const { inode, scope } = this;
    this.#checkWritable();
    const values = scope.staging?.holdBackTimes(inode, others) ?? others;
    const unmarked = inode.attributes.noWrite && (mode ?? 0) & WRITE_BITS ? { noWrite: false } : {};
    this.#change(
      mode === undefined ? values : { ...values, ...unmarked, mode: inode.type | (mode & PERMISSION_BITS) },
    );
  }

  async truncate(size: number): Promise<void> {
    const handle = await this.open({ write: true });
    try {
      if (!(await this.scope.staging?.truncateIfStaged(this.inode, size))) await handle.truncate(size);
    } finally {
      await handle.close();
    }
  }

  async open({ write = false, truncate = false }: OpenOptions = {}): Promise<FileHandle> {
    const { inode, scope } = this;
    if (this.#loopTarget !== undefined || inode.type === S_IFLNK) throw new FsError('ELOOP');
    if (inode.folder) throw new FsError('EISDIR');
    if (inode.type !== S_IFREG) throw new FsError('EINVAL');
    if (inode.isOpaque) throw new FsError('EACCES', 'this entry has a cap that cannot read a file');
    this.#checkFormat();
    if (write || truncate) {
      this.#checkWritable();
      if (inode.cap?.kind === 'mutable-read' || inode.attributes.noWrite) throw new FsError('EACCES');
    }
    const size = inode.mutableCap
      ? await scope.reader.size(inode, scope.maxAge)
      : scope.reader.knownSize(inode);
    if (inode.state === 'unlinked' && inode.handles === 0) throw new FsError('ENOENT');
    const handle = new Handle(scope, inode, this, write || truncate, size);
    if (!truncate) return handle;
    try {
      await handle.truncate(0);
    } catch (error) {
      await handle.abandon();
      throw error;
    }
    return handle;
  }

  async list(): Promise<ListedName[]> {
    const { folder, trail } = await enter(this.scope, this.inode, this.trail);
    const listed: ListedName[] = [];
    for (const name of [...folder.names()]) {
      const child = isListable(name) ? this.scope.inodes.child(folder, name) : undefined;
      if (!child) continue;
      const { spelling, ino } = child.attributes;
      listed.push({
        name: spelling,
        ino,
        type: loopTarget(child, trail) === undefined ? child.type : S_IFLNK,
      });
      if (listed.length % ENTRIES_PER_TURN === 0) await nextTurn();
    }
    return listed;
  }

  async child(spelling: string): Promise<FsNode> {
    const place = { directory: await enter(this.scope, this.inode, this.trail), spelling };
    await checkDraftAt(this.scope, place);
    return new Node(this.scope, requireOccupant(this.scope, place), place.directory.trail);
  }

  async readLink(): Promise<Buffer> {
    if (this.#loopTarget !== undefined) return Buffer.from(this.#loopTarget);
    if (this.inode.type !== S_IFLNK) throw new FsError('EINVAL');
    const target = Buffer.alloc(this.scope.reader.knownSize(this.inode) ?? 0);
    await this.scope.reader.read(this.inode, target, 0);
    return target;
  }

  async fsync(): Promise<void> {
    await this.scope.staging?.commit(this.inode);
    await this.scope.editor.sync(this.inode);
    if (this.scope.syncsToGrid) await this.scope.pressure.store(this.inode);
  }

  getXattr(name: string): Buffer | undefined {
    return this.inode.attributes.xattrs.get(name);
  }

  listXattrs(): string[] {
    return [...this.inode.attributes.xattrs.keys()].filter((name) => name.startsWith('user.'));
  }

  setXattr(name: string, value: Uint8Array, only?: 'create' | 'replace'): void {
    this.#checkWritable();
    this.#change({ xattrs: withXattr(this.inode.attributes.xattrs, name, value, only) });
  }

  removeXattr(name: string): void {
    this.#checkWritable();
    this.#change({ xattrs: withoutXattr(this.inode.attributes.xattrs, name) });
  }

  #mode(): number {
    const { inode } = this;
    if (this.#loopTarget !== undefined) return S_IFLNK | 0o777;
    if (inode.isOpaque) return S_IFREG;
    return !inode.folder && inode.attributes.noWrite
      ? inode.attributes.mode & ~WRITE_BITS
      : inode.attributes.mode;
  }

  #change(values: Partial<Attributes>): void {
    const { ledger, namespace } = this.scope;
    this.#checkWritable();
    this.#checkFormat();
    // After a crash, a file must not have its final mtime without the content that came before it.
    ledger.seal(this.inode);
    namespace.setAttributes(this.inode, values);
    ledger.commit();
  }

  #checkWritable(): void {
    if (this.scope.readOnly || this.inode.parent?.isWritable === false) throw new FsError('EROFS');
    this.scope.ledger.checkWritable();
  }

  #checkFormat(): void {
    const version = newerFormatOf(parseMetadata(this.inode.metadata));
    if (version === undefined) return;
    throw new FsError('ENOTSUP', `this entry has drive metadata format ${version}; upgrade tahoe-drive`);
  }
}
