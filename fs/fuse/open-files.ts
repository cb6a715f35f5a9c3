import { isUtf8 } from 'node:buffer';
import { hasCode } from '../../grid/errors.js';
import { FsError } from '../core/errors.js';
import type { FileHandle, Filesystem, FsNode, Stats } from '../core/filesystem.js';
import { StaleNameError } from './errno.js';

const HANDLE_LIMIT = 2 ** 31;
/** In case the park that ends a hiding is held up. libfuse has long dropped the name by then. */
const HIDING_MS = 1000;

export interface OpenDirectory {
  readonly node: FsNode;
  readonly parentIno: number;
}

/** A file as libfuse knows it. */
interface OpenName {
  path: string;
  handles: number;
  readonly node: FsNode;
  readonly ino: number;
}

/** The text of a name that arrived with a character for each byte. */
export function decodeName(bytes: string): string {
  if (!/[\x80-\xff]/.test(bytes)) return bytes;
  const buffer = Buffer.from(bytes, 'latin1');
  if (!isUtf8(buffer)) throw new FsError('EILSEQ');
  return buffer.toString();
}

/** What the kernel has open on one mount, and the paths under which libfuse keeps it. */
export class OpenFiles {
  readonly #filesystem: Filesystem;
  readonly #files = new Map<number, { handle: FileHandle; name: OpenName }>();
  readonly #directories = new Map<number, OpenDirectory>();
  readonly #names = new Map<string, OpenName>();
  readonly #hiding = new Set<{ from: string; to: string; end(): void; ended: Promise<void> }>();
  #lastNumber = 0;

  constructor(filesystem: Filesystem) {
    this.#filesystem = filesystem;
  }

  /** The node that libfuse means by a path: the open file, whatever has become of its name. */
  async find(path: string): Promise<FsNode> {
    return this.#names.get(path)?.node ?? this.#named(path);
  }

  /** What has this name now. Stale when the file that is open under this path has lost the name elsewhere. */
  async lookup(path: string): Promise<Stats> {
    let stats: Stats;
    try {
      stats = await (await this.#named(path)).stat();
    } catch (error) {
      throw this.#names.has(path) && hasCode(error, 'ENOENT', 'ENOTDIR') ? new StaleNameError() : error;
    }
    // Until libfuse has hidden the old file too, it would give these attributes to that file's kernel inode.
    for (const { from, ended } of this.#hiding) if (from === path) await ended;
    const open = this.#names.get(path);
    // An edit made elsewhere keeps the number, but needs a kernel inode, and so a page cache, of its own.
    if (open && (open.ino !== stats.ino || open.node.isSuperseded)) throw new StaleNameError();
    return stats;
  }

  isDisplaced(path: string): Promise<boolean> {
    return this.lookup(path).then(
      () => false,
      (error: unknown) => error instanceof StaleNameError,
    );
  }

  /** A parked name, which starts with two slashes, is nobody's. */
  #named(path: string): Promise<FsNode> {
    if (path.startsWith('//')) throw new FsError('ENOENT');
    return this.#filesystem.lookup(decodeName(path));
  }

  /** Follows libfuse as it renames a file or a directory. */
  move(from: string, to: string): void {
    this.forget(to);
    for (const name of this.#namesFrom(from)) {
      this.#names.delete(name.path);
      name.path = to + name.path.slice(from.length);
      this.#names.set(name.path, name);
    }
  }

  /** Follows libfuse as it hides an open file. `park` comes next. */
  hide(from: string, to: string): void {
    this.move(from, to);
    let end = (): void => undefined;
    const ended = new Promise<void>((resolve) => (end = resolve));
    const hiding = { from, to, end, ended };
    const timer = setTimeout(end, HIDING_MS);
    this.#hiding.add(hiding);
    void ended.then(() => {
      clearTimeout(timer);
      this.#hiding.delete(hiding);
    });
  }

  park(hidden: string, parked: string): void {
    this.move(hidden, parked);
    for (const hiding of this.#hiding) if (hiding.to === hidden) hiding.end();
  }

  /** Follows libfuse as it drops a name. */
  forget(path: string): void {
    for (const name of this.#namesFrom(path)) this.#names.delete(name.path);
  }

  #namesFrom(top: string): OpenName[] {
    const below = `${top}/`;
    return [...this.#names.values()].filter(({ path }) => path === top || path.startsWith(below));
  }

  async addFile(path: string, handle: FileHandle): Promise<number> {
    const { ino } = await handle.node.stat().catch(async (error: unknown) => {
      await handle.close();
      throw error;
    });
    const name = this.#names.get(path) ?? { path, handles: 0, node: handle.node, ino };
    name.handles++;
    this.#names.set(path, name);
    // The addon turns an odd number into direct_io.
    const number = this.#freeNumber() + Number((name.handles > 1 && handle.bypassCache) || name.ino !== ino);
    this.#files.set(number, { handle, name });
    return number;
  }

  file(number: number): FileHandle {
    return opened(this.#files, number).handle;
  }

  async closeFile(number: number): Promise<void> {
    const { handle, name } = opened(this.#files, number);
    this.#files.delete(number);
    if (--name.handles === 0 && this.#names.get(name.path) === name) this.#names.delete(name.path);
    await handle.close();
  }

  /** The kernel sends no release for what is open when the connection ends. */
  async closeAll(onError: (error: unknown) => void): Promise<void> {
    await Promise.all([...this.#files.keys()].map((number) => this.closeFile(number).catch(onError)));
  }

  addDirectory(directory: OpenDirectory): number {
    const number = this.#freeNumber();
    this.#directories.set(number, directory);
    return number;
  }

  directory(number: number): OpenDirectory {
    return opened(this.#directories, number);
  }

  closeDirectory(number: number): void {
    this.#directories.delete(number);
  }

  #freeNumber(): number {
    for (;;) {
      const number = (this.#lastNumber = (this.#lastNumber + 2) % HANDLE_LIMIT);
      const taken = this.#files.has(number) || this.#files.has(number + 1) || this.#directories.has(number);
      if (number !== 0 && !taken) return number;
    }
  }
}

function opened<T>(table: ReadonlyMap<number, T>, number: number): T {
  const entry = table.get(number);
  if (entry === undefined) throw new FsError('EBADF');
  return entry;
}
