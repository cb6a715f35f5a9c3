import type { Cap, DirectoryCap, MutableFormat } from '../caps/cap.js';
import type { Cancellable, Grid } from '../client/grid.js';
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

/** Makes a directory at a name that was just found free. If another writer takes it first, theirs is returned. */
export async function makeDirectoryAt(
  grid: Grid,
  place: Place,
  options: Cancellable & { readonly format?: MutableFormat } = {},
): Promise<DirectoryEntry> {
  const { signal } = options;
  const directory = requireWritable(place.directory);
  const entry = linkTo(place.name, (await grid.createDirectory([], options)).cap, '{}');
  try {
    await setLinks(grid, directory, [{ ...entry, metadata: {} }], { replace: false, signal });
    return entry;
  } catch (error) {
    if (!(error instanceof ExistingChildError)) throw error;
  }
  const theirs = await findEntry(grid, place, signal);
  if (!theirs) throw new NoSuchChildError(place.name);
  return theirs;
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
