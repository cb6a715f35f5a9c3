import { DirectoryCap } from '../caps/cap.js';
import type { FileCap, ImmutableCap, MutableFormat, MutableWriteCap } from '../caps/cap.js';
import { bufferSource } from '../client/byte-source.js';
import type {
  ByteSource,
  CreateOptions,
  DirectoryOptions,
  Grid,
  MutableFile,
  MutableVersion,
} from '../client/grid.js';
import type { MutableStore } from '../mutable/store.js';
import { countedReads } from '../stats/transfers.js';
import type { DirectoryDelta, DirectoryEntry, DirectoryListing } from './listing.js';
import { PackedListing, checkDirectorySize, packEntries } from './table.js';

/** The listing as seen through `cap`, if it is of that directory at all. */
function adopt<File extends FileCap>(
  cap: DirectoryCap<File>,
  known: DirectoryListing | undefined,
): PackedListing<File> | undefined {
  if (known instanceof PackedListing && known.cap.reveal() === cap.reveal())
    return known as PackedListing<File>;
  if (known?.cap.readOnly().reveal() !== cap.readOnly().reveal()) return undefined;
  return new PackedListing(cap, known.version, known.packed);
}

function readWhole(file: ByteSource, signal: AbortSignal | undefined): Promise<Buffer> {
  checkDirectorySize(file.size);
  return file.read(0, file.size, signal);
}

function isSame(a: MutableVersion | undefined, b: MutableVersion): boolean {
  return a?.sequence === b.sequence && a.rootHash === b.rootHash;
}

/** Directories, on top of mutable and immutable files. */
export class Directories {
  constructor(
    readonly mutable: MutableStore,
    readonly immutable: Pick<Grid, 'upload' | 'openImmutable'>,
  ) {}

  async create(
    entries: Iterable<DirectoryEntry>,
    format: MutableFormat,
    options: CreateOptions = {},
  ): Promise<DirectoryListing<MutableWriteCap>> {
    const signer = await this.mutable.newSigner(format, options);
    const table = packEntries(entries, signer.cap.writeKey);
    const version = await this.mutable.create(signer, bufferSource(table.packed), options.signal);
    return new PackedListing(new DirectoryCap(signer.cap), version, table);
  }

  async createImmutable(
    entries: Iterable<DirectoryEntry>,
    signal: AbortSignal | undefined,
  ): Promise<DirectoryCap<ImmutableCap>> {
    const { packed } = packEntries(entries, undefined);
    return new DirectoryCap(await this.immutable.upload(bufferSource(packed), { signal }));
  }

  async read(cap: DirectoryCap, options: DirectoryOptions = {}): Promise<DirectoryListing> {
    const { signal } = options;
    const known = adopt(cap, options.known);
    const { file } = cap;
    if (file.kind === 'mutable-read' || file.kind === 'mutable-write') {
      const seen = known?.version?.sequence;
      return this.mutable.read(file, { seen, signal }, (content) => this.#load(cap, content, known, signal));
    }
    if (known) return known;
    checkDirectorySize(file.size);
    const content = await this.immutable.openImmutable(file, { signal });
    return new PackedListing(cap, undefined, await readWhole(content, signal));
  }

  async modify(
    cap: DirectoryCap<MutableWriteCap>,
    decide: (newest: DirectoryListing) => DirectoryDelta,
    { known, signal }: DirectoryOptions = {},
  ): Promise<DirectoryListing> {
    let latest = adopt(cap, known);
    return this.mutable.change(cap.file, { seen: latest?.version?.sequence, signal }, async (turn) => {
      const listing = await turn.current(latest, (content) => this.#load(cap, content, latest, signal));
      latest = listing;
      const delta = decide(listing);
      if (delta.size === 0 && turn.settled) return listing;
      const table = listing.apply(delta);
      return new PackedListing(cap, await turn.write(bufferSource(table.packed)), table);
    });
  }

  async #load<File extends FileCap>(
    cap: DirectoryCap<File>,
    file: MutableFile,
    known: PackedListing<File> | undefined,
    signal: AbortSignal | undefined,
  ): Promise<PackedListing<File>> {
    if (known && isSame(known.version, file.version)) return known;
    const counted = countedReads(this.mutable.services.requests.context.meter, 'mutable', file);
    return new PackedListing(cap, file.version, await readWhole(counted, signal));
  }
}
