import { TahoeError } from '../../../grid/errors.js';
import type { BackupGrid, Place } from '../backup-grid.js';

export const ARCHIVES = 'Archives';
export const LATEST = 'Latest';

const SNAPSHOT_NAME = /^(\d{4}-\d\d-\d\d)_(\d\d:\d\d:\d\d)Z$/;

export interface Snapshot {
  readonly name: string;
  readonly time: Date;
  /** Whether it is the newest of those that Latest leads to. */
  readonly isLatest: boolean;
}

export interface Archives {
  readonly writeCap: string | undefined;
  /** Oldest first. */
  readonly snapshots: readonly Snapshot[];
}

function timeOf(name: string): Date | undefined {
  const time = new Date(name.replace(SNAPSHOT_NAME, '$1T$2Z'));
  return SNAPSHOT_NAME.test(name) && !Number.isNaN(time.getTime()) ? time : undefined;
}

/** Only an immutable directory that is named for a time counts as a snapshot. */
export async function readArchives(grid: Pick<BackupGrid, 'list'>, target: Place): Promise<Archives> {
  const top = await grid.list(target);
  const link = top?.children.get(ARCHIVES);
  const archives =
    link?.kind === 'directory' && (await grid.list({ root: link.writeCap ?? link.cap, names: [] }));
  if (!archives) {
    throw new TahoeError(`there is no ${ARCHIVES} directory there; give the path that "backup" was given`);
  }
  const found = Array.from(archives.children)
    .flatMap(([name, { kind, mutable, cap }]) => {
      const time = timeOf(name);
      return time && kind === 'directory' && !mutable ? { name, time, cap } : [];
    })
    .sort((a, b) => a.time.getTime() - b.time.getTime());
  const latest = found.findLast(({ cap }) => cap === top?.children.get(LATEST)?.cap);
  return {
    writeCap: archives.writeCap,
    snapshots: found.map(({ name, time }) => ({ name, time, isLatest: name === latest?.name })),
  };
}
