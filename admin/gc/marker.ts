import pLimit from 'p-limit';
import type { Cap, DirectoryCap } from '../../grid/caps/cap.js';
import type { Grid, MutableVersion } from '../../grid/client/grid.js';
import { entryCap } from '../../grid/directory/entry.js';
import type { DirectoryListing } from '../../grid/directory/listing.js';
import { readNetstring } from '../../grid/encoding/netstring.js';
import { TahoeError } from '../../grid/errors.js';
import type { Root } from '../../grid/health/deep/deep-check.js';
import { VisitedSet } from '../../grid/walk/visited.js';
import { walk } from '../../grid/walk/walk.js';
import { storageIndexOf } from './barrier.js';
import type { Barrier, Observer } from './barrier.js';

const MAX_PASSES = 6;
const WIDTH = 8;
const IN_USE = 'something in use';

/** What is reachable cannot be known for certain, so no more may be removed. */
export class UnsafeSweepError extends TahoeError {}

interface Seen {
  readonly cap: DirectoryCap;
  readonly path: string;
  version: MutableVersion;
  /** The versions that this node has published since, by the version that each replaced. */
  successors?: Map<string, string>;
}

const versionKey = ({ sequence, rootHash }: MutableVersion): string => `${sequence} ${rootHash}`;
const directoryKey = (cap: DirectoryCap): string => cap.readOnly().reveal();

function below(path: string, names: readonly string[]): string {
  return names.length === 0 ? path : `${path}${/[:/]$/.test(path) ? '' : '/'}${names.join('/')}`;
}

/** A listing leaves out rows that are damaged, or that a later row of the same name covers. */
function hidesRows({ packed, count }: DirectoryListing): boolean {
  let rows = 0;
  for (let at = 0; at < packed.length; at = readNetstring(packed, at).next) rows++;
  return rows > count;
}

function unreadable(path: string, { message }: TahoeError): UnsafeSweepError {
  return new UnsafeSweepError(`the directory ${path} cannot be read (${message}); restore or unlink it`);
}

/** Finds the storage indexes that are in use, while this node and others go on writing. */
export class Marker implements Observer {
  readonly #kept = new VisitedSet();
  readonly #visited = new VisitedSet();
  readonly #queued = new VisitedSet();
  readonly #mutableDirectories = new Map<string, Seen>();
  readonly #waiting: Root[] = [];

  /** `grid` must have no cache, and must not go through the barrier. */
  constructor(
    private readonly grid: Pick<Grid, 'readDirectory' | 'check'>,
    private readonly barrier: Barrier,
    private readonly signal: AbortSignal | undefined,
  ) {}

  /** Whether all that was added has been followed to its end. Ask only while no `follow` runs. */
  get isComplete(): boolean {
    return this.#waiting.length === 0 && !this.barrier.isBlind;
  }

  keeps(storageIndex: Buffer): boolean {
    return this.#kept.has(storageIndex.toString('hex'));
  }

  touched(storageIndex: Buffer): void {
    this.#kept.add(storageIndex.toString('hex'));
  }

  entered(cap: DirectoryCap): void {
    this.linked(cap);
  }

  linked(cap: Cap): void {
    this.add({ name: IN_USE, cap });
  }

  published(cap: DirectoryCap, from: MutableVersion, to: MutableVersion): void {
    const seen = this.#mutableDirectories.get(directoryKey(cap));
    if (seen && to.sequence > from.sequence)
      (seen.successors ??= new Map()).set(versionKey(from), versionKey(to));
  }

  /** A file is kept at once. What is below a directory waits for `follow`. */
  add(root: Root): void {
    const { cap } = root;
    this.#keep(cap);
    const mayHaveChildren = cap.kind === 'unknown' || 'file' in cap;
    if (mayHaveChildren && this.#queued.add(cap.reveal())) this.#waiting.push(root);
  }

  async follow(): Promise<void> {
    while (this.#waiting.length > 0) {
      for (const { name, cap } of this.#waiting.splice(0)) await this.#mark(name, cap);
    }
  }

  /**
   * Goes over the directories until no other writer has changed one since the pass before. Only then were
   * all the listings true at one moment, so that no move from one to another can have been missed.
   */
  async confirm(): Promise<void> {
    const limit = pLimit(WIDTH);
    for (let pass = 1; ; pass++) {
      await this.follow();
      const directories = [...this.#mutableDirectories.values()];
      const doubts = await limit
        .map(directories, (seen) => this.#doubtAbout(seen))
        .finally(() => limit.clearQueue());
      const doubt = doubts.find((each) => each !== undefined);
      if (doubt === undefined) return this.follow();
      if (pass === MAX_PASSES) throw new UnsafeSweepError(doubt);
    }
  }

  #keep(cap: Cap): void {
    const storageIndex = cap.kind !== 'unknown' && storageIndexOf(cap);
    if (storageIndex) this.touched(storageIndex);
  }

  async #mark(name: string, root: Cap): Promise<void> {
    if (root.kind !== 'directory') {
      this.#markLeaf(name, root);
      return;
    }
    // Read caps, so that a write cap of an unknown kind does not hide the read cap beside it.
    const visits = walk(this.grid, root.readOnly(), { visited: this.#visited, signal: this.signal });
    for await (const { path: names, cap, listing, problem } of visits) {
      const path = below(name, names);
      if (problem) throw unreadable(path, problem);
      this.#markLeaf(path, cap);
      if (listing) this.#note(path, listing);
    }
  }

  #markLeaf(path: string, cap: Cap): void {
    if (cap.kind === 'unknown' || cap.kind === 'directory-verify') {
      const what = cap.kind === 'unknown' ? 'a damaged or unknown cap' : 'only the verify cap of a directory';
      throw new UnsafeSweepError(`${path} has ${what}, so what is below it is hidden; replace or unlink it`);
    }
    this.#keep(cap);
  }

  #note(path: string, listing: DirectoryListing): void {
    const { cap, version } = listing;
    if (hidesRows(listing)) {
      throw new UnsafeSweepError(
        `the directory ${path} has entries that cannot be read; move the others to a new one, and unlink it`,
      );
    }
    if (!version) return;
    const key = directoryKey(cap);
    const seen = this.#mutableDirectories.get(key) ?? { cap, path, version };
    seen.version = version;
    this.#mutableDirectories.set(key, seen);
  }

  /** A read stops at the first version that will do. A check hears every server. */
  async #doubtAbout(seen: Seen): Promise<string | undefined> {
    const { cap, path, version: known } = seen;
    const { signal } = this;
    const { silent = [], versions = [] } = (await this.grid.check(cap, { signal }))?.before ?? {};
    const [absent] = silent;
    if (absent)
      return `${absent.nickname} did not answer, and may hold a newer version of ${path}; try again`;
    const rivals = versions.filter((each) => each.sequence >= known.sequence).map(versionKey);
    if (rivals.every((rival) => rival === versionKey(known))) return undefined;

    await this.barrier.settle();
    const listing = await this.grid.readDirectory(cap, { signal }).catch((error: unknown) => {
      throw error instanceof TahoeError && !signal?.aborted ? unreadable(path, error) : error;
    });
    // The version just read may be from a publish of ours that has yet to return.
    await this.barrier.settle();
    this.#note(path, listing);
    for (const name of listing.names()) {
      const entry = listing.get(name);
      if (entry) this.add({ name: below(path, [name]), cap: entryCap(entry) });
    }
    const ours = new Set([versionKey(known)]);
    for (const key of ours) ours.add(seen.successors?.get(key) ?? key);
    if ([...rivals, versionKey(seen.version)].every((key) => ours.has(key))) return undefined;
    return versionKey(seen.version) === versionKey(known)
      ? `${path} has a second version that may be newer; "tahoe-admin deep-check --repair" says more`
      : `another writer keeps changing ${path}; try again when it is quiet`;
  }
}
