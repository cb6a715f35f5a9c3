import { setTimeout as sleep } from 'node:timers/promises';
import { TahoeError } from '../../../grid/errors.js';
import type { BackupGrid, GridNode, NewChild, Place } from '../backup-grid.js';
import { ARCHIVES, LATEST } from '../snapshot/archives.js';

/** Seconds for which a taken name is tried again. */
const NAME_ATTEMPTS = 60;

export interface Target {
  readonly directory: string;
  readonly archives: string;
}

/** The snapshot that `Latest` names. Refuses a target that a backup could not write, or would damage. */
export async function inspectTarget(grid: BackupGrid, place: Place): Promise<GridNode | undefined> {
  const found = await grid.list(place);
  if (!found) return undefined;
  if (found.kind !== 'directory') throw new TahoeError('the target is not a directory; choose another path');
  if (!found.writeCap) throw new TahoeError('the target directory is read-only; give its write cap');
  const latest = found.children.get(LATEST);
  if (latest && (latest.kind !== 'directory' || latest.mutable)) {
    throw new TahoeError('the target has a "Latest" that is no snapshot; rename it, or choose another path');
  }
  return latest;
}

export async function makeTarget(grid: BackupGrid, place: Place): Promise<Target> {
  const archives = await grid.makeDirectories({ ...place, names: [...place.names, ARCHIVES] });
  return { archives, directory: await grid.makeDirectories(place) };
}

export async function holdsFiles(grid: BackupGrid, top: string): Promise<boolean> {
  const directories = new Set([top]);
  for (const root of directories) {
    for (const { kind, cap } of (await grid.list({ root, names: [] }))?.children.values() ?? []) {
      if (kind !== 'directory') return true;
      directories.add(cap);
    }
  }
  return false;
}

/** Links the snapshot under the present second, or the next that is free, and returns that name. */
export async function publish(grid: BackupGrid, target: Target, snapshot: NewChild): Promise<string> {
  for (let attempt = 0; attempt < NAME_ATTEMPTS; attempt++) {
    const name = `${new Date().toISOString().slice(0, 19).replace('T', '_')}Z`;
    if (await grid.link(target.archives, name, snapshot, false)) {
      await grid.link(target.directory, LATEST, snapshot, true);
      return name;
    }
    await sleep(1010 - (Date.now() % 1000));
  }
  throw new TahoeError(
    "Archives has snapshots from the future under every name tried; check this machine's clock",
  );
}
