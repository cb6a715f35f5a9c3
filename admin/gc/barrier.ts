import type { Cap, DirectoryCap, KnownCap } from '../../grid/caps/cap.js';
import type { Grid, GridFile, MutableVersion } from '../../grid/client/grid.js';
import { entryCap } from '../../grid/directory/entry.js';
import type { DirectoryEntry, DirectoryListing } from '../../grid/directory/listing.js';

const QUIET_MS = 1000;
/** Only a grid client that is never idle gets this far. */
const MAX_UNLINKED = 10_000;

/** Told before the servers are, wherever the name is known by then. */
export interface Observer {
  /** These shares are being read or written. */
  touched?(storageIndex: Buffer): void;
  /** This directory was read, made or changed. */
  entered?(cap: DirectoryCap): void;
  linked?(cap: Cap): void;
  published?(cap: DirectoryCap, from: MutableVersion, to: MutableVersion): void;
}

type Fact = (observer: Observer) => void;
type Tell = (fact: Fact) => void;

interface Call {
  readonly facts: Fact[];
  /** `file` needs no waiting for: it names its shares first. `immutable-directory` may adopt old shares. */
  readonly kind: 'file' | 'write' | 'immutable-directory';
  ended?: Promise<unknown>;
}

export function storageIndexOf(cap: KnownCap): Buffer | undefined {
  return ('file' in cap ? cap.file : cap).verifier()?.storageIndex;
}

function touch(cap: KnownCap): Fact {
  const storageIndex = storageIndexOf(cap);
  return (observer) => storageIndex && observer.touched?.(storageIndex);
}

/** Shows what this node does on the grid to those who walk it meanwhile, and would miss what moves. */
export class Barrier {
  readonly #observers = new Set<Observer>();
  readonly #calls = new Set<Call>();
  /** What was stored a moment ago, by read cap. Its link is the caller's next step, if there is to be one. */
  readonly #unlinked = new Map<string, Fact>();
  #usedAt = -Infinity;

  get isBusy(): boolean {
    return this.#calls.size > 0 || performance.now() - this.#usedAt < QUIET_MS;
  }

  /** Whether a call may be counting on old shares that it has not named. */
  get isBlind(): boolean {
    return [...this.#calls].some(({ kind }) => kind === 'immutable-directory');
  }

  /** Begins with the calls under way. Returns a function that ends it. */
  observe(observer: Observer): () => void {
    for (const { facts } of this.#calls) for (const fact of facts) fact(observer);
    for (const fact of this.#unlinked.values()) fact(observer);
    this.#observers.add(observer);
    return () => void this.#observers.delete(observer);
  }

  /** Resolves when observers know of all that the calls now under way put on the servers. */
  async settle(): Promise<void> {
    await Promise.allSettled([...this.#calls].flatMap(({ kind, ended }) => (kind !== 'file' && ended) || []));
  }

  watch(grid: Grid): Grid {
    const using = <Result>(cap: KnownCap, work: (tell: Tell) => Promise<Result>): Promise<Result> =>
      this.#call('file', (tell) => (tell(touch(cap)), work(tell)));
    const link = (tell: Tell, entries: DirectoryEntry[]): DirectoryEntry[] => {
      for (const entry of entries) tell((observer) => observer.linked?.(entryCap(entry)));
      return entries;
    };

    return {
      ...grid,
      upload: (source, options) =>
        this.#call('file', async (tell) => {
          const onStorageIndex = (index: Buffer): void => tell((observer) => observer.touched?.(index));
          return this.#made(await grid.upload(source, { ...options, onStorageIndex }));
        }),
      openImmutable: (cap, options) => using(cap, () => this.#opened(cap, grid.openImmutable(cap, options))),
      openMutable: (cap, options) => using(cap, () => this.#opened(cap, grid.openMutable(cap, options))),
      createMutable: (...args) =>
        this.#call('write', async () => this.#made(await grid.createMutable(...args))),
      overwriteMutable: (cap, ...rest) => using(cap, () => grid.overwriteMutable(cap, ...rest)),
      updateMutable: (cap, ...rest) => using(cap, () => grid.updateMutable(cap, ...rest)),
      createDirectory: (entries, options) =>
        this.#call('write', async (tell) => {
          const linked = link(tell, [...entries]);
          const listing = await grid.createDirectory(linked, options);
          this.#made(listing.cap, linked);
          return listing;
        }),
      createImmutableDirectory: (entries, options) =>
        this.#call('immutable-directory', async (tell) => {
          const linked = link(tell, [...entries]);
          return this.#made(await grid.createImmutableDirectory(linked, options), linked);
        }),
      readDirectory: (cap, options) =>
        using(cap, async (tell) => {
          const listing = await grid.readDirectory(cap, options);
          tell((observer) => observer.entered?.(cap));
          return listing;
        }),
      modifyDirectory: (cap, decide, options) =>
        this.#call('write', async (tell) => {
          let from: MutableVersion | undefined;
          let linked: DirectoryEntry[] = [];
          const watched: typeof decide = (newest: DirectoryListing) => {
            tell((observer) => observer.entered?.(cap));
            const delta = decide(newest);
            const isNew = ([name, entry]: [string, DirectoryEntry | null]): DirectoryEntry[] =>
              entry && newest.get(name)?.readCap !== entry.readCap ? [entry] : [];
            linked = link(tell, [...delta].flatMap(isNew));
            from = newest.version;
            return delta;
          };
          tell(touch(cap));
          const listing = await grid.modifyDirectory(cap, watched, options);
          tell((observer) => from && listing.version && observer.published?.(cap, from, listing.version));
          for (const { readCap } of linked) this.#unlinked.delete(readCap);
          return listing;
        }),
    };
  }

  #tell(fact: Fact): void {
    this.#usedAt = performance.now();
    for (const observer of this.#observers) fact(observer);
  }

  async #call<Result>(kind: Call['kind'], work: (tell: Tell) => Promise<Result>): Promise<Result> {
    const call: Call = { kind, facts: [] };
    this.#calls.add(call);
    try {
      return await (call.ended = work((fact) => {
        call.facts.push(fact);
        this.#tell(fact);
      }));
    } finally {
      this.#calls.delete(call);
      this.#usedAt = performance.now();
      if (this.#calls.size === 0 && this.#unlinked.size > 0)
        setImmediate(() => this.#calls.size === 0 && this.#unlinked.clear());
    }
  }

  #made<Made extends KnownCap>(cap: Made, children: readonly DirectoryEntry[] = []): Made {
    const fact: Fact = cap.kind === 'directory' ? (observer) => observer.entered?.(cap) : touch(cap);
    this.#tell(fact);
    for (const { readCap } of children) this.#unlinked.delete(readCap);
    this.#unlinked.set(cap.readOnly().reveal(), fact);
    if (this.#unlinked.size > MAX_UNLINKED) this.#unlinked.delete(this.#unlinked.keys().next().value ?? '');
    return cap;
  }

  async #opened<File extends GridFile>(cap: KnownCap, opening: Promise<File>): Promise<File> {
    const file = await opening;
    const fact = touch(cap);
    const read: GridFile['read'] = (...args) => (this.#tell(fact), file.read(...args));
    const { size, segmentSize } = file;
    return { ...('version' in file && { version: file.version }), size, segmentSize, read } as File;
  }
}
