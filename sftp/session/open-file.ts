import { FsError } from '../../fs/core/errors.js';
import type { FileHandle, Filesystem, FsNode, NewNode } from '../../fs/core/filesystem.js';
import { PROCESS_OWNER, WRITE_BITS } from '../../fs/tree/attributes.js';
import { hasCode } from '../../grid/errors.js';
import type { WantedAttributes } from '../protocol/attributes.js';
import { OPEN_FLAGS } from '../protocol/requests.js';
import type { CopyRequest } from '../protocol/requests.js';
import type { Paths } from './paths.js';
import { checkContentWritable } from './set-attributes.js';

const UMASK = 0o022;
const COPIED_BYTES = 1 << 20;

export function newNode(mode: number): NewNode {
  return { ...PROCESS_OWNER, mode: mode & ~UMASK };
}

export function opensToChange(flags: number): boolean {
  return (flags & (OPEN_FLAGS.write | OPEN_FLAGS.create | OPEN_FLAGS.truncate)) !== 0;
}

/** A file that a client has open. */
export class OpenFile {
  /**
   * Clients have later writes on their way when one fails, and close the file all the same. Those must not
   * leave a hole in what can be resumed, and the close must not put half a file in place of the old one.
   */
  #failure: { readonly error: unknown } | undefined;

  private constructor(
    readonly filesystem: Filesystem,
    private readonly handle: FileHandle,
    private readonly flags: number,
  ) {}

  static async open(paths: Paths, path: Buffer, flags: number, wanted: WantedAttributes): Promise<OpenFile> {
    const creates = (flags & OPEN_FLAGS.create) !== 0;
    const isExclusive = creates && (flags & OPEN_FLAGS.exclusive) !== 0;
    const { filesystem, node, ...place } = await paths.locate(path, isExclusive ? 'name' : 'follow');
    if (node && isExclusive) throw new FsError('EEXIST');
    if (node) {
      const options = {
        write: (flags & OPEN_FLAGS.write) !== 0,
        truncate: (flags & OPEN_FLAGS.truncate) !== 0,
      };
      if (options.write || options.truncate) await checkContentWritable(node);
      return new OpenFile(filesystem, await node.open(options), flags);
    }
    if (!creates) throw new FsError('ENOENT');
    if (place.wantsDirectory) throw new FsError('EISDIR');
    const made = newNode(wanted.mode ?? 0o666);
    let handle: FileHandle | undefined;
    try {
      handle = await filesystem.create(place.path, made);
      if (!(made.mode & WRITE_BITS)) await handle.node.setAttributes({ noWrite: true });
      return new OpenFile(filesystem, handle, flags);
    } catch (error) {
      await handle?.close();
      // Someone else has just made it.
      if (hasCode(error, 'EEXIST')) return OpenFile.open(paths, path, flags, wanted);
      throw error;
    }
  }

  get node(): FsNode {
    return this.handle.node;
  }

  read(target: Buffer, offset: number): Promise<number> {
    return this.handle.read(target, offset);
  }

  write(data: Buffer, offset: number): Promise<void> {
    return this.#edit(() => this.handle.write(data, this.#appends ? 'end' : offset));
  }

  truncate(size: number): Promise<void> {
    return this.#edit(() => this.handle.truncate(size));
  }

  /** Resolves to false when the source ended before `length` bytes. */
  copyFrom(source: OpenFile, range: CopyRequest, signal: AbortSignal): Promise<boolean> {
    const { fromOffset, length, toOffset } = range;
    return this.#edit(async () => {
      const [from, to] = await Promise.all([source.node.stat(), this.node.stat()]);
      if (from.ino === to.ino) throw new FsError('EBUSY', 'a file cannot be copied onto itself');
      const count = Math.max(0, Math.min(length || Infinity, from.size - fromOffset));
      const start = this.#appends ? to.size : toOffset;
      const isWhole = count > 0 && count === from.size && start === 0 && to.size <= count;
      if (!isWhole || !(await this.handle.linkContent(source.handle, signal))) {
        const buffer = Buffer.allocUnsafe(Math.min(count, COPIED_BYTES));
        for (let done = 0; done < count; done += buffer.length) {
          if (signal.aborted) throw new FsError('EBADF');
          const found = await source.read(buffer.subarray(0, count - done), fromOffset + done);
          await this.write(buffer.subarray(0, found), start + done);
        }
      }
      return count >= length;
    });
  }

  async fsync(): Promise<void> {
    this.#checkSound();
    await this.handle.flush();
    await this.node.fsync();
  }

  async close(): Promise<void> {
    await (this.#failure ? this.handle.abandon() : this.handle.close());
    this.#checkSound();
  }

  abandon(): Promise<void> {
    return this.handle.abandon();
  }

  get #appends(): boolean {
    return (this.flags & OPEN_FLAGS.append) !== 0;
  }

  async #edit<Result>(work: () => Promise<Result>): Promise<Result> {
    if (!(this.flags & OPEN_FLAGS.write)) throw new FsError('EACCES', 'the file is not open for writing');
    this.#checkSound();
    try {
      return await work();
    } catch (error) {
      this.#failure = { error };
      throw error;
    }
  }

  #checkSound(): void {
    if (this.#failure) throw this.#failure.error;
  }
}
