import type { Folder } from '../tree/folder.js';
import type { Inode } from '../tree/inode.js';
import { isListable, isTooLong, splitPath, storedName } from '../tree/names.js';
import type { Directory } from '../tree/namespace.js';
import { FsError } from './errors.js';
import type { Scope } from './scope.js';

/** A directory whose listing is loaded. */
export interface Walked extends Directory {
  /** The folders from the root down to this one. */
  readonly trail: readonly Folder[];
}

/** A name in a directory, taken or not. */
export interface Place {
  readonly directory: Walked;
  readonly spelling: string;
}

/**
 * A link back to a directory on the way here would make the tree endless, so it is shown as a symlink.
 * Returns that symlink's target, or undefined for any other inode.
 */
export function loopTarget(inode: Inode, trail: readonly Folder[]): string | undefined {
  const depth = inode.folder ? trail.lastIndexOf(inode.folder) : -1;
  return depth < 0 ? undefined : '../'.repeat(trail.length - 1 - depth).slice(0, -1) || '.';
}

export function occupant({ inodes }: Scope, { directory, spelling }: Place): Inode | undefined {
  return isListable(spelling) ? inodes.child(directory.folder, storedName(spelling)) : undefined;
}

export function requireOccupant(scope: Scope, place: Place): Inode {
  const inode = occupant(scope, place);
  if (!inode) throw new FsError(isTooLong(place.spelling) ? 'ENAMETOOLONG' : 'ENOENT');
  return inode;
}

export async function enter(scope: Scope, inode: Inode, above: readonly Folder[]): Promise<Walked> {
  const folder = inode.folder;
  if (!folder || above.includes(folder)) throw new FsError('ENOTDIR');
  await scope.folders.load(folder, scope.maxAge);
  return { inode, folder, trail: [...above, folder] };
}

async function descend(scope: Scope, names: readonly string[]): Promise<Walked> {
  let directory = await enter(scope, scope.root, []);
  for (const spelling of names) {
    directory = await enter(scope, requireOccupant(scope, { directory, spelling }), directory.trail);
  }
  return directory;
}

export function walkToDirectory(scope: Scope, path: string): Promise<Walked> {
  return descend(scope, splitPath(path));
}

/** Undefined for the root, which is in no directory. */
export async function walkToPlace(scope: Scope, path: string): Promise<Place | undefined> {
  const names = splitPath(path);
  const spelling = names.pop();
  if (spelling === undefined) return undefined;
  const place = { directory: await descend(scope, names), spelling };
  await checkDraftAt(scope, place);
  return place;
}

export function checkDraftAt(scope: Scope, place: Place): Promise<void> | undefined {
  const inode = occupant(scope, place);
  return inode && scope.draftCheck.run(inode);
}

/** What is at a path, and the folders from the root down to its parent. */
export async function walkToInode(
  scope: Scope,
  path: string,
): Promise<{ inode: Inode; trail: readonly Folder[] }> {
  const place = await walkToPlace(scope, path);
  if (!place) return { inode: scope.root, trail: [] };
  return { inode: requireOccupant(scope, place), trail: place.directory.trail };
}
