import { randomBytes } from 'node:crypto';
import { constants, rmSync } from 'node:fs';
import { chmod, mkdir, open, readdir, stat, symlink, unlink, writeFile } from 'node:fs/promises';
import type { FileHandle } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { TahoeError, hasCode, messageOf } from '../../../grid/errors.js';
import { Budget } from '../../../grid/tasks/budget.js';
import { PERMISSION_BITS, S_IFDIR, S_IFIFO, S_IFLNK, S_IFREG } from '../../tree/attributes.js';
import { checkReadable, descend, entriesOf, pathBelow } from '../snapshot/tree.js';
import type { SnapshotEntry, SnapshotGrid } from '../snapshot/tree.js';
import { applyAttributes } from './attributes.js';
import { contentOf, gathered } from './content.js';
import { LocalDirectory, alreadyThere, pathOfOpen } from './local-directory.js';
import { makeFifo } from './system-calls.js';

const PARALLEL_FILES = 16;
const PARALLEL_DIRECTORIES = 8;
const O_PATH = 0o10000000;
const OWNER_ACCESS = 0o700;
const TOP = Buffer.alloc(0);

export interface Tally {
  files: number;
  directories: number;
  bytes: number;
  /** Entries that are missing, or lack an attribute. */
  problems: number;
  /** Entries that lack only what root alone can set. */
  needRoot: number;
}

export interface RestoreOptions {
  readonly overwrite: boolean;
  /** `path` is below the destination, and empty for the destination itself. */
  readonly onProblem: (path: Buffer, reason: string) => void;
}

/** Without the path, which names a descriptor. */
function reasonOf(error: unknown): string {
  const message = messageOf(error);
  return error instanceof Error && 'syscall' in error ? message.replace(/, \w+( '.*)?$/s, '') : message;
}

/** One restore. Nothing that the snapshot holds is trusted. */
export class Restorer {
  readonly tally: Tally = { files: 0, directories: 0, bytes: 0, problems: 0, needRoot: 0 };
  readonly #fileSlots = new Budget(PARALLEL_FILES);
  readonly #unfinished = new Set<Buffer>();
  #spareWalkers = PARALLEL_DIRECTORIES;
  #isDiskFull = false;

  constructor(
    private readonly grid: SnapshotGrid,
    private readonly options: RestoreOptions,
  ) {}

  /** A directory becomes `destination`. So does a file, unless that is a directory, which then gets it. */
  async restore(entry: SnapshotEntry, destination: string): Promise<void> {
    checkReadable(entry);
    if (entry.type === S_IFDIR) {
      const entries = await entriesOf(this.grid, entry);
      await mkdir(dirname(destination), { recursive: true });
      await mkdir(destination, {
        recursive: true,
        mode: entry.permissions === undefined ? 0o777 : OWNER_ACCESS,
      });
      const isNew = (await readdir(destination)).length === 0;
      await this.#fill(
        await LocalDirectory.open(destination),
        isNew,
        entry,
        entries,
        TOP,
        descend([], entry),
      );
    } else {
      const isInto = (await stat(destination).catch(() => undefined))?.isDirectory();
      if (isInto && entry.name.length === 0) throw new TahoeError('a bare cap has no name; give a file name');
      if (!isInto) await mkdir(dirname(destination), { recursive: true });
      const parent = await LocalDirectory.open(isInto ? destination : dirname(destination));
      const name = isInto ? entry.name : Buffer.from(basename(destination));
      const path = isInto ? name : TOP;
      await this.#attempt(path, () => this.#file(parent, { ...entry, name }, path));
      await parent.handle.close();
    }
    if (this.#isDiskFull)
      throw new TahoeError(
        'the disk is full, so the restore stopped; make room and repeat it with --overwrite',
      );
  }

  /** For a process that is about to end. */
  removeUnfinished(): void {
    for (const path of this.#unfinished) rmSync(path, { force: true });
  }

  async #attempt(path: Buffer, work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (hasCode(error, 'ENOSPC', 'EDQUOT')) this.#isDiskFull = true;
      this.#report(path, reasonOf(error));
    }
  }

  #report(path: Buffer, reason: string): void {
    this.tally.problems++;
    this.options.onProblem(path, reason);
  }

  async #setAttributes(handle: FileHandle, entry: SnapshotEntry, path: Buffer): Promise<void> {
    const shortfalls = await applyAttributes(handle, entry);
    const faults = shortfalls.filter(({ needsRoot }) => !needsRoot);
    if (faults.length < shortfalls.length) this.tally.needRoot++;
    if (faults.length === 0) return;
    this.#report(
      path,
      faults.map(({ what, error }) => `its ${what} is not set (${reasonOf(error)})`).join(', '),
    );
  }

  async #directory(
    parent: LocalDirectory,
    entry: SnapshotEntry,
    path: Buffer,
    ancestors: readonly string[],
  ): Promise<void> {
    checkReadable(entry);
    const below = descend(ancestors, entry);
    const old = await parent.find(entry.name);
    const isNew = !old?.isDirectory();
    if (old && isNew && !this.options.overwrite) throw alreadyThere();
    const entries = await entriesOf(this.grid, entry);
    if (old && isNew) await unlink(parent.pathOf(entry.name));
    if (isNew) await mkdir(parent.pathOf(entry.name), entry.permissions === undefined ? 0o777 : OWNER_ACCESS);
    await this.#fill(await parent.openChild(entry.name), isNew, entry, entries, path, below);
  }

  /** Closes `directory`. Its attributes come last: its mode may forbid writing, and writing moves its time. */
  async #fill(
    directory: LocalDirectory,
    isNew: boolean,
    entry: SnapshotEntry,
    entries: readonly SnapshotEntry[],
    path: Buffer,
    ancestors: readonly string[],
  ): Promise<void> {
    const { handle } = directory;
    try {
      if (!isNew && this.options.overwrite && entry.permissions !== undefined) {
        // An earlier restore may have left it read-only. If this fails, so will the writes, which are reported.
        const { mode } = await handle.stat();
        await chmod(pathOfOpen(handle), (mode & PERMISSION_BITS) | OWNER_ACCESS).catch(() => undefined);
      }
      await this.#children(directory, entries, path, ancestors);
      if (isNew || this.options.overwrite) await this.#setAttributes(handle, entry, path);
      this.tally.directories++;
    } finally {
      await handle.close();
    }
  }

  async #children(
    directory: LocalDirectory,
    entries: readonly SnapshotEntry[],
    parentPath: Buffer,
    ancestors: readonly string[],
  ): Promise<void> {
    const running = new Set<Promise<void>>();
    const runAside = (work: Promise<void>, giveBack: () => unknown): void => {
      const task = work.then(() => {
        giveBack();
        running.delete(task);
      });
      running.add(task);
    };
    for (const [index, entry] of entries.entries()) {
      if (this.#isDiskFull) break;
      const path = pathBelow(parentPath, entry.name);
      if (entries[index - 1]?.name.equals(entry.name)) {
        this.#report(path, 'the snapshot has another entry of this name');
      } else if (entry.type === S_IFDIR) {
        const walk = this.#attempt.bind(this, path, () => this.#directory(directory, entry, path, ancestors));
        // To wait for a walker could take for ever, since all of them may be waiting for their children.
        if (this.#spareWalkers === 0) await walk();
        else {
          this.#spareWalkers--;
          runAside(walk(), () => this.#spareWalkers++);
        }
      } else {
        const giveBack = await this.#fileSlots.borrow(1);
        runAside(
          this.#attempt(path, () => this.#file(directory, entry, path)),
          giveBack,
        );
      }
    }
    await Promise.all(running);
  }

  /** Anything but a directory. It gets its name only when it is whole, and on the disk. */
  async #file(parent: LocalDirectory, entry: SnapshotEntry, path: Buffer): Promise<void> {
    checkReadable(entry);
    const old = await parent.find(entry.name);
    if (old?.isDirectory()) throw new TahoeError('a directory is in its place; move that away');
    if (old && !this.options.overwrite) throw alreadyThere();
    const temporary = Buffer.from(`.tahoe-drive-${randomBytes(6).toString('hex')}.part`);
    const temporaryPath = parent.pathOf(temporary);
    this.#unfinished.add(temporaryPath);
    try {
      const handle = await this.#create(temporaryPath, entry);
      try {
        if (entry.type === S_IFREG) await writeFile(handle, this.#counted(entry));
        await this.#setAttributes(handle, entry, path);
        if (entry.type === S_IFREG) await handle.sync();
      } finally {
        await handle.close();
      }
      await parent.publish(temporary, entry.name, this.options.overwrite);
      this.tally.files++;
    } finally {
      await unlink(temporaryPath).catch(() => undefined);
      this.#unfinished.delete(temporaryPath);
    }
  }

  async #create(path: Buffer, entry: SnapshotEntry): Promise<FileHandle> {
    if (entry.type === S_IFREG) return open(path, 'wx', entry.permissions === undefined ? 0o666 : 0o600);
    if (entry.type === S_IFIFO) makeFifo(path.toString());
    else if (entry.type === S_IFLNK) {
      // Its size is bounded only as stored.
      const target = await gathered(contentOf(this.grid, { ...entry, compression: undefined }));
      if (target.includes(0)) throw new TahoeError('no symlink can have its target');
      await symlink(target, path);
    } else throw new TahoeError('sockets and devices are not restored');
    return open(path, O_PATH | constants.O_NOFOLLOW);
  }

  async *#counted(entry: SnapshotEntry): AsyncGenerator<Uint8Array> {
    for await (const chunk of contentOf(this.grid, entry)) {
      yield chunk;
      this.tally.bytes += chunk.length;
    }
  }
}
