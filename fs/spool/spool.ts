import { statfsSync } from 'node:fs';
import { link, readdir, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import pLimit from 'p-limit';
import { makeDirectories, syncDirectory } from '../../grid/disk/durable.js';
import { hasCode } from '../../grid/errors.js';
import { isDiskFull } from '../core/errors.js';
import { Reserve } from './reserve.js';
import { SpoolFile } from './spool-file.js';

/** Left free for the journal, so that deleting files and finishing uploads work on a full disk. */
const RESERVED_BYTES = 16 << 20;
/** The embedded grid shares the disk, and needs 5/3 of a file's size before the spool can let it go. */
const SHARE_OF_FREE_SPACE = 1 / 3;
const DISK_CHECK_INTERVAL = 250;
const SYNCS_AT_ONCE = 16;
const FILE_PATTERN = /^(\d+)\.data$/;

/** The directory of written data that is not on the grid yet. */
export class Spool {
  /** Files found at the start that the journal has not asked for yet. */
  readonly #unclaimed = new Map<number, SpoolFile>();
  #nextId = 1;
  #used = 0;
  readonly #reserve: Reserve;
  /** Free on the disk, or used by the spool, beyond what is left for the journal. */
  #diskShare = 0;
  #isDiskFull = false;
  #diskCheckedAt = -Infinity;

  private constructor(
    readonly directory: string,
    public limit: number,
  ) {
    this.#reserve = new Reserve(join(directory, 'reserve'));
  }

  static async open(directory: string, limit: number): Promise<Spool> {
    await makeDirectories(directory, 0o700);
    const spool = new Spool(directory, limit);
    const ids = (await readdir(directory)).flatMap((name) => FILE_PATTERN.exec(name)?.[1] ?? []).map(Number);
    await Promise.all(
      ids.map(async (id) => {
        spool.#unclaimed.set(id, spool.#file(id, (await stat(spool.#pathOf(id))).size));
      }),
    );
    return spool;
  }

  get used(): number {
    return this.#used;
  }

  /** The most that the spool may hold now. */
  get capacity(): number {
    this.#lookAtDisk();
    const share = this.#isDiskFull ? 0 : this.#diskShare * SHARE_OF_FREE_SPACE;
    return Math.max(0, Math.floor(Math.min(this.limit, share)));
  }

  /** Whether what the disk has left is only for finishing and removing things. */
  get isDiskFull(): boolean {
    this.#lookAtDisk();
    return this.#isDiskFull;
  }

  hasRoom(bytes: number): boolean {
    return this.#used + bytes <= this.capacity;
  }

  /** Runs a write to the journal, again after each piece of the reserve that a full disk makes it need. */
  withReserve(write: () => void): void {
    for (;;) {
      try {
        write();
        return;
      } catch (error) {
        if (!isDiskFull(error) || !this.#reserve.spend()) throw error;
        this.#diskCheckedAt = -Infinity;
      }
    }
  }

  /** Until `close`. */
  holdReserve(): void {
    this.#lookAtDisk();
  }

  close(): void {
    this.#reserve.close();
  }

  create(): SpoolFile {
    return this.#file(this.#nextId, 0);
  }

  /** A file that the journal names. One that is missing is empty, and fails its check later. */
  claim(id: number): SpoolFile {
    const file = this.#unclaimed.get(id) ?? this.#file(id, 0);
    this.#unclaimed.delete(id);
    return file;
  }

  takeUnclaimed(): SpoolFile[] {
    const files = [...this.#unclaimed.values()];
    this.#unclaimed.clear();
    return files;
  }

  async sync(files: Iterable<SpoolFile>): Promise<void> {
    await Promise.all([
      pLimit(SYNCS_AT_ONCE).map(files, (file) => file.sync()),
      syncDirectory(this.directory),
    ]);
  }

  /** Keeps files that cannot be used, in case a person can. Returns where. */
  async preserve(paths: readonly string[]): Promise<string> {
    const directory = join(this.directory, 'damaged');
    const prefix = new Date().toISOString().replace(/[-:.]/g, '');
    await makeDirectories(directory, 0o700);
    for (const path of paths) {
      await link(path, join(directory, `${prefix}-${basename(path)}`)).catch((error: unknown) => {
        if (!hasCode(error, 'ENOENT', 'EEXIST')) throw error;
      });
    }
    await syncDirectory(directory);
    return directory;
  }

  #lookAtDisk(): void {
    if (performance.now() - this.#diskCheckedAt <= DISK_CHECK_INTERVAL) return;
    const { blocks, bavail, bsize } = statfsSync(this.directory);
    // Some network filesystems give no figures.
    const free = blocks === 0 ? Infinity : bavail * bsize;
    this.#diskShare = free + this.#used - RESERVED_BYTES;
    this.#isDiskFull = free < RESERVED_BYTES / 2;
    this.#diskCheckedAt = performance.now();
    if (!this.#isDiskFull) this.#reserve.refill();
  }

  #pathOf(id: number): string {
    return join(this.directory, `${id}.data`);
  }

  #file(id: number, size: number): SpoolFile {
    this.#nextId = Math.max(this.#nextId, id + 1);
    this.#used += size;
    return new SpoolFile(id, this.#pathOf(id), (bytes) => (this.#used += bytes), size);
  }
}
