import { setImmediate as nextTurn } from 'node:timers/promises';
import type { DirectoryCap } from '../../grid/caps/cap.js';
import { TahoeError } from '../../grid/errors.js';
import { runPipeline } from '../../grid/tasks/pipeline.js';
import type { StoredContent } from '../cache/block-cache.js';
import type { Folder } from '../tree/folder.js';
import type { Inode } from '../tree/inode.js';
import { isListable } from '../tree/names.js';
import type { WarmOptions, WarmReport } from './filesystem.js';
import type { Scope } from './scope.js';
import { walkToInode } from './walk.js';

const FETCHES_AT_ONCE = 8;
/** Files that wait together are linked in one publish. */
const UPLOADS_AT_ONCE = 256;
const ENTRIES_PER_TURN = 200;
const MAX_LISTED_FAILURES = 50;
const NOT_KEPT = 'the cache did not keep it: its disk is full, or other reads took the room';

/** With its path from where the walk began. */
type Found<Thing> = readonly [path: string, thing: Thing];

/** Measures a tree, and fetches it only if it fits: otherwise its end would push its beginning out. */
class Warming {
  readonly #tally = { directories: 0, files: 0, bytes: 0, cachedBytes: 0, failureCount: 0 };
  readonly #failures: { path: string; reason: string }[] = [];
  readonly #failedPaths = new Set<string>();
  /** A directory that is linked twice, or from below itself, is entered once. */
  readonly #entered = new Set<Folder | string>();
  readonly #directories: Found<DirectoryCap>[] = [];
  readonly #contents = new Map<string, Found<StoredContent>>();
  /** What the two parts of the cache must hold. */
  readonly #usage = { blocks: 0, listings: 0 };

  constructor(
    private readonly scope: Scope,
    private readonly options: WarmOptions,
  ) {}

  async run(start: string): Promise<WarmReport> {
    const { inode, trail } = await walkToInode(this.scope, start);
    await this.#each(
      trail.map((folder) => ['.', folder] as const),
      (folder, path) => this.#keepListing(folder, path),
    );
    await this.#survey(inode);
    if (this.#fits) {
      await this.#fetch();
      await this.#check();
    }
    return this.#report();
  }

  /** Of the part of the cache that would be fullest. */
  get #fullness(): number {
    const { blocks, listings } = this.scope.cache;
    return Math.max(
      this.#usage.blocks / (blocks.capacity || 1),
      this.#usage.listings / (listings.capacity || 1),
    );
  }

  get #fits(): boolean {
    return this.#fullness <= 1;
  }

  async #survey(top: Inode): Promise<void> {
    const { cache, listings, pressure } = this.scope;
    let level: Found<Folder>[] = [];
    const unsettled: Found<Inode>[] = [];
    const visit = (inode: Inode, path: string): void => {
      if (inode.folder) level.push([path, inode.folder]);
      else if (inode.isOpaque) return;
      else if (inode.hasEdits || inode.mutableCap) unsettled.push([path, inode]);
      else this.#addFile(path, this.#immutableContent(inode));
    };
    visit(top, '.');
    // Others can make a tree endless, so the walk ends when its directories alone would fill the cache.
    while (level.length > 0 || unsettled.length > 0) {
      const folders = level;
      level = [];
      await this.#each(folders, async (folder, path) => {
        const key = folder.cap?.readOnly().reveal() ?? folder;
        if (this.#entered.has(key) || this.#usage.listings > cache.listings.capacity) return;
        this.#entered.add(key);
        await this.#keepListing(folder, path);
        this.#tally.directories++;
        for (const [index, name] of [...folder.names()].entries()) {
          const child = isListable(name) ? this.scope.inodes.child(folder, name) : undefined;
          if (child) visit(child, path === '.' ? name : `${path}/${name}`);
          if ((index + 1) % ENTRIES_PER_TURN === 0) await nextTurn();
        }
      });
      const files = unsettled.splice(0);
      // What leaves the spool later need not enter the cache.
      const edited = files.filter(([, inode]) => inode.hasEdits);
      await this.#each(edited, (inode) => pressure.store(inode), UPLOADS_AT_ONCE);
      await this.#each(files, async (inode, path) => {
        const cap = inode.mutableCap;
        if (cap) this.#usage.listings += listings.usageOf(0);
        this.#addFile(path, cap ? await this.scope.files.keepNewest(cap) : this.#immutableContent(inode));
      });
    }
  }

  /** Absent for a file that its directory holds whole. */
  #immutableContent({ fileCap }: Inode): StoredContent | undefined {
    return fileCap?.kind === 'chk' ? this.scope.files.immutable(fileCap) : undefined;
  }

  #addFile(path: string, content: StoredContent | undefined): void {
    this.#tally.files++;
    if (!content || this.#contents.has(content.id)) return;
    this.#tally.bytes += content.size;
    this.#usage.blocks += this.scope.blocks.usageOf(content);
    if (this.#fits) this.#contents.set(content.id, [path, content]);
  }

  async #keepListing(folder: Folder, path: string): Promise<void> {
    const { folders, listings } = this.scope;
    await folders.fetchNewest(folder);
    const { listing } = folder;
    if (!listing) return;
    this.#usage.listings += listings.usageOf(listing.packed.length);
    this.#directories.push([path, listing.cap]);
    await listings.put(listing);
  }

  async #fetch(): Promise<void> {
    const queue = this.#blocks();
    await this.#inParallel(FETCHES_AT_ONCE, async () => {
      for (const [path, content, index] of queue) {
        await this.#attempt(path, async () => {
          if (!(await this.scope.blocks.keep(content, index))) throw new TahoeError(NOT_KEPT);
          this.#tally.cachedBytes += Math.min(content.blockSize, content.size - index * content.blockSize);
        });
      }
    });
  }

  /** The drive was in use meanwhile. */
  async #check(): Promise<void> {
    const { blocks, listings } = this.scope;
    for (const [path, content, index] of this.#blocks()) {
      if (!(await blocks.holds(content, index))) this.#fail(path, NOT_KEPT);
    }
    for (const [path, cap] of this.#directories) if (!(await listings.holds(cap))) this.#fail(path, NOT_KEPT);
  }

  /** Skips the rest of a file that has failed. */
  *#blocks(): Generator<[path: string, content: StoredContent, index: number]> {
    for (const [path, content] of this.#contents.values()) {
      for (let index = 0; index * content.blockSize < content.size && !this.#failedPaths.has(path); index++) {
        yield [path, content, index];
      }
    }
  }

  #each<Thing>(
    found: readonly Found<Thing>[],
    work: (thing: Thing, path: string) => Promise<void>,
    width = FETCHES_AT_ONCE,
  ): Promise<void> {
    const queue = found.values();
    return this.#inParallel(width, async () => {
      for (const [path, thing] of queue) await this.#attempt(path, () => work(thing, path));
    });
  }

  #inParallel(count: number, worker: () => Promise<void>): Promise<void> {
    return runPipeline({ steps: count, width: () => count }, worker);
  }

  async #attempt(path: string, work: () => Promise<void>): Promise<void> {
    this.options.signal?.throwIfAborted();
    try {
      await work();
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
      this.#fail(path, error.message);
    }
    this.options.onProgress?.(this.#tally);
  }

  #fail(path: string, reason: string): void {
    if (this.#failedPaths.has(path)) return;
    this.#failedPaths.add(path);
    if (++this.#tally.failureCount <= MAX_LISTED_FAILURES) this.#failures.push({ path, reason });
  }

  #report(): WarmReport {
    const { blocks, listings } = this.scope.cache;
    const cacheBytes = blocks.capacity + listings.capacity;
    const neededBytes = Math.max(cacheBytes * this.#fullness, this.#usage.blocks + this.#usage.listings);
    const shortfall = this.#fits ? undefined : { cacheBytes, neededBytes };
    return { ...this.#tally, failures: this.#failures, shortfall };
  }
}

export function warm(scope: Scope, path: string, options: WarmOptions): Promise<WarmReport> {
  return new Warming(scope, options).run(path);
}
