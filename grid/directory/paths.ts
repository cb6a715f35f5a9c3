import type { Cap, DirectoryCap, MutableFormat } from '../caps/cap.js';
import type { Cancellable, Grid } from '../client/grid.js';
import { unlessAborted } from '../tasks/abort.js';
import { DirectoryEditor, requireWritable } from './editor.js';
import { entryCap, linkTo } from './entry.js';
import { ExistingChildError, NoSuchChildError } from './errors.js';
import { setLinks } from './links.js';
import type { Place } from './links.js';
import type { DirectoryEntry } from './listing.js';

/** A link that a path led through. */
export interface Step {
  readonly directory: DirectoryCap;
  readonly entry: DirectoryEntry;
}

export interface PathEnd {
  /** The last thing reached. */
  readonly cap: Cap;
  readonly steps: readonly Step[];
  /** The names left over, because `cap` lacks the first of them or is no directory. */
  readonly rest: readonly string[];
}

export async function findEntry(
  grid: Grid,
  { directory, name }: Place,
  signal?: AbortSignal,
): Promise<DirectoryEntry | undefined> {
  return (await DirectoryEditor.of(grid).read(directory, signal)).get(name.normalize('NFC'));
}

async function makeAndLink(grid: Grid, place: Place, format: MutableFormat): Promise<DirectoryEntry> {
  const entry = linkTo(place.name, (await grid.createDirectory([], { format })).cap, '{}');
  try {
    await setLinks(grid, place.directory, [{ ...entry, metadata: {} }], { replace: false });
    return entry;
  } catch (error) {
    if (!(error instanceof ExistingChildError)) throw error;
  }
  const theirs = await findEntry(grid, place);
  if (!theirs) throw new NoSuchChildError(place.name);
  return theirs;
}

/** Each new directory costs an RSA key, so callers that want the same one share it. */
const beingMade = new WeakMap<Grid, Map<string, Promise<DirectoryEntry>>>();

/** Makes a directory at a name that was just found free. If another writer takes it first, theirs is returned. */
export async function makeDirectoryAt(
  grid: Grid,
  place: Place,
  { format = 'SDMF', signal }: Cancellable & { readonly format?: MutableFormat } = {},
): Promise<DirectoryEntry> {
  const key = `${requireWritable(place.directory).reveal()}/${place.name.normalize('NFC')}`;
  const running = beingMade.get(grid) ?? new Map<string, Promise<DirectoryEntry>>();
  const work = running.get(key) ?? makeAndLink(grid, place, format).finally(() => running.delete(key));
  beingMade.set(grid, running.set(key, work));
  return unlessAborted(work, signal);
}

/** Follows the names as far as they lead. The first `create` of them are made directories if they are missing. */
export async function followPath(
  grid: Grid,
  root: Cap,
  names: readonly string[],
  { create = 0, signal }: Cancellable & { readonly create?: number } = {},
): Promise<PathEnd> {
  const steps: Step[] = [];
  let cap = root;
  for (const name of names) {
    if (cap.kind !== 'directory') break;
    const place = { directory: cap, name };
    let entry = await findEntry(grid, place, signal);
    if (!entry && steps.length < create) entry = await makeDirectoryAt(grid, place, { signal });
    if (!entry) break;
    steps.push({ directory: cap, entry });
    cap = entryCap(entry);
  }
  return { cap, steps, rest: names.slice(steps.length) };
}
