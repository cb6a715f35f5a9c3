import type { Cap, DirectoryCap } from '../caps/cap.js';
import type { Cancellable, Grid } from '../client/grid.js';
import { FormatError } from '../errors.js';
import { DirectoryEditor, requireWritable } from './editor.js';
import { entryCap } from './entry.js';
import { ExistingChildError, NoSuchChildError } from './errors.js';
import type { DirectoryEntry, DirectoryListing } from './listing.js';
import { formatMetadata, parseMetadata, stampLink } from './metadata.js';
import type { Metadata } from './metadata.js';

/** Whether a link may take the place of another. `only-files` spares directories. */
export type Replace = boolean | 'only-files';

export interface Link extends Pick<DirectoryEntry, 'name' | 'readCap' | 'writeCap'> {
  /** Without it, the link inherits the metadata of the one that it replaces. Its `tahoe` key is ignored. */
  readonly metadata?: Metadata | undefined;
}

/** A name in a directory, which need not be in NFC. */
export interface Place {
  readonly directory: DirectoryCap;
  readonly name: string;
}

export interface LinkOptions extends Cancellable {
  readonly replace: Replace;
  /** Chooses what of a replaced link's metadata still holds. The default is all of it. */
  readonly inherit?: (metadata: Metadata, from: Cap, to: Cap) => Metadata;
}

function isSameEntry(a: DirectoryEntry | undefined, b: DirectoryEntry | undefined): boolean {
  if (!a || !b) return false;
  return a.metadata === b.metadata && entryCap(a).reveal() === entryCap(b).reveal();
}

export function isSameDirectory(a: DirectoryCap, b: DirectoryCap): boolean {
  return a.readOnly().reveal() === b.readOnly().reveal();
}

function entryFor(link: Link, old: DirectoryEntry | undefined, options: LinkOptions): DirectoryEntry {
  const { replace, inherit } = options;
  const name = link.name.normalize('NFC');
  // Found only when the directory is packed, this would fail the other edits of the publish too.
  if (/\p{Surrogate}/u.test(name)) throw new FormatError('a name is not valid Unicode; choose another');
  if (old && (!replace || (replace === 'only-files' && entryCap(old).kind === 'directory'))) {
    throw new ExistingChildError(name);
  }
  const entry = { name, readCap: link.readCap, writeCap: link.writeCap, metadata: '{}' };
  const before = old ? parseMetadata(old.metadata) : {};
  const kept = link.metadata ?? (old && inherit ? inherit(before, entryCap(old), entryCap(entry)) : before);
  const metadata = formatMetadata({ ...kept, tahoe: stampLink(before, Date.now() / 1000).tahoe });
  return { ...entry, writeCap: kept['no-write'] ? '' : link.writeCap, metadata };
}

/** Makes a link's entry from each newest listing, and knows its own earlier answers when it meets them. */
class Proposal {
  readonly #earlier: DirectoryEntry[] = [];

  constructor(
    readonly name: string,
    readonly options: LinkOptions,
  ) {}

  storedIn(listing: DirectoryListing): DirectoryEntry | undefined {
    const stored = listing.get(this.name);
    return this.#earlier.find((entry) => isSameEntry(entry, stored));
  }

  make(link: Link, listing: DirectoryListing): DirectoryEntry {
    const entry = this.storedIn(listing) ?? entryFor(link, listing.get(this.name), this.options);
    this.#earlier.push(entry);
    return entry;
  }
}

/** Adds all the links or none. A link whose metadata says `no-write` loses its write cap. */
export function setLinks(
  grid: Grid,
  directory: DirectoryCap,
  links: readonly Link[],
  options: LinkOptions,
): Promise<void> {
  const proposals = links.map((link) => [new Proposal(link.name.normalize('NFC'), options), link] as const);
  return DirectoryEditor.of(grid).apply(
    directory,
    {
      names: proposals.map(([{ name }]) => name),
      decide: (newest) => new Map(proposals.map(([one, link]) => [one.name, one.make(link, newest)])),
    },
    options.signal,
  );
}

/** Removes a link. With `only`, one that is gone or has changed since is left alone. */
export function unlink(
  grid: Grid,
  place: Place,
  { only, signal }: Cancellable & { readonly only?: DirectoryEntry } = {},
): Promise<void> {
  const name = place.name.normalize('NFC');
  let doomed = only;
  const decide = (newest: DirectoryListing): Map<string, null> => {
    const entry = newest.get(name);
    doomed ??= entry;
    if (!doomed) throw new NoSuchChildError(name);
    return new Map(isSameEntry(entry, doomed) ? [[name, null]] : []);
  };
  return DirectoryEditor.of(grid).apply(place.directory, { names: [name], decide }, signal);
}

/** Changes the metadata of a link, and its `linkmotime`, if it still leads to the same child. */
export function reviseLink(
  grid: Grid,
  directory: DirectoryCap,
  { name, readCap }: DirectoryEntry,
  revise: (metadata: Metadata) => Metadata,
): Promise<void> {
  const decide = (newest: DirectoryListing): Map<string, DirectoryEntry> => {
    const old = newest.get(name);
    if (old?.readCap !== readCap) return new Map();
    const metadata = revise(parseMetadata(old.metadata));
    return new Map([[name, entryFor({ ...old, metadata }, old, { replace: true })]]);
  };
  return DirectoryEditor.of(grid).apply(directory, { names: [name], decide });
}

function movedLink(entry: DirectoryEntry, name: string): Link {
  return { ...entry, name, metadata: parseMetadata(entry.metadata) };
}

function rename(grid: Grid, from: Place, to: string, options: LinkOptions): Promise<void> {
  const proposal = new Proposal(to, options);
  const decide = (newest: DirectoryListing): Map<string, DirectoryEntry | null> => {
    if (proposal.storedIn(newest)) return new Map();
    const entry = newest.get(from.name);
    if (!entry) throw new NoSuchChildError(from.name);
    if (from.name === to) return new Map();
    return new Map([
      [to, proposal.make(movedLink(entry, to), newest)],
      [from.name, null],
    ]);
  };
  return DirectoryEditor.of(grid).apply(from.directory, { names: [from.name, to], decide }, options.signal);
}

/** Moves a link with its metadata: in one publish within a directory, else by adding before removing. */
export async function moveLink(grid: Grid, from: Place, to: Place, options: LinkOptions): Promise<void> {
  const source = { directory: requireWritable(from.directory), name: from.name.normalize('NFC') };
  if (isSameDirectory(source.directory, requireWritable(to.directory))) {
    return rename(grid, source, to.name.normalize('NFC'), options);
  }
  const entry = (await DirectoryEditor.of(grid).read(source.directory, options.signal)).get(source.name);
  if (!entry) throw new NoSuchChildError(source.name);
  await setLinks(grid, to.directory, [movedLink(entry, to.name)], options);
  // Whatever was linked there meanwhile has not been copied, so it must stay.
  await unlink(grid, source, { only: entry });
}
