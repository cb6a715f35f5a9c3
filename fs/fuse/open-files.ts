import { isUtf8 } from 'node:buffer';
import { basename } from 'node:path';
import { FsError } from '../core/errors.js';
import type { FileHandle, Filesystem, FsNode } from '../core/filesystem.js';

const HANDLE_LIMIT = 2 ** 31;

export interface OpenDirectory {
  readonly node: FsNode;
  readonly parentIno: number;
}

interface OpenInode {
  handles: number;
  readonly node: FsNode;
  readonly hiddenNames: string[];
}

/** The text of a name that arrived with a character for each byte. */
export function decodeName(bytes: string): string {
  if (!/[\x80-\xff]/.test(bytes)) return bytes;
  const buffer = Buffer.from(bytes, 'latin1');
  if (!isUtf8(buffer)) throw new FsError('EILSEQ');
  return buffer.toString();
}

/** What the kernel has open on one mount, and the names under which libfuse hides those that were removed. */
export class OpenFiles {
  readonly #filesystem: Filesystem;
  readonly #files = new Map<number, { handle: FileHandle; ino: number }>();
  readonly #directories = new Map<number, OpenDirectory>();
  readonly #inodes = new Map<number, OpenInode>();
  readonly #hidden = new Map<string, { node: FsNode; parked: boolean }>();
  #lastNumber = 0;

  constructor(filesystem: Filesystem) {
    this.#filesystem = filesystem;
  }

  /** The node at a path from libfuse. Only a parked name starts with two slashes. */
  async find(path: string): Promise<FsNode> {
    const hidden = this.#hidden.size > 0 ? this.#hidden.get(basename(path)) : undefined;
    const parked = path.startsWith('//');
    if (hidden && (parked || !hidden.parked)) return hidden.node;
    if (parked) throw new FsError('ENOENT');
    return this.#filesystem.lookup(decodeName(path));
  }

  /** Keeps an open file reachable under `hiddenPath` until its last handle is closed. */
  async hide(path: string, hiddenPath: string, andUnlink: boolean): Promise<void> {
    const { ino } = await (await this.find(path)).stat();
    const name = basename(hiddenPath);
    if (andUnlink) await this.#filesystem.unlink(decodeName(path));
    const inode = this.#inodes.get(ino);
    if (!inode) return;
    inode.hiddenNames.push(name);
    this.#hidden.set(name, { node: inode.node, parked: false });
  }

  park(hiddenPath: string): void {
    const hidden = this.#hidden.get(basename(hiddenPath));
    if (hidden) hidden.parked = true;
  }

  async addFile(handle: FileHandle): Promise<number> {
    const { ino } = await handle.node.stat().catch(async (error: unknown) => {
      await handle.close();
      throw error;
    });
    const inode = this.#inodes.get(ino) ?? { handles: 0, node: handle.node, hiddenNames: [] };
    inode.handles++;
    this.#inodes.set(ino, inode);
    // The addon turns an odd number into direct_io.
    const number = this.#freeNumber() + Number(handle.bypassCache);
    this.#files.set(number, { handle, ino });
    return number;
  }

  file(number: number): FileHandle {
    return opened(this.#files, number).handle;
  }

  async closeFile(number: number): Promise<void> {
    const { handle, ino } = opened(this.#files, number);
    this.#files.delete(number);
    const inode = opened(this.#inodes, ino);
    if (--inode.handles === 0) {
      this.#inodes.delete(ino);
      for (const name of inode.hiddenNames) this.#hidden.delete(name);
    }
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
