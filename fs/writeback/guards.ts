import type { Change } from '../tree/change.js';

// A move adds the new link before it removes the old one. These functions say what that holds up.

/** The changes that must be on the grid before this one overwrites its entry. */
export function blockersOf(change: Change): Change[] {
  return change.displaced.flatMap((inode) => {
    // What was moved out of a removed directory is still reached through it.
    if (inode.state !== 'linked') return [...(inode.folder?.changes.values() ?? [])];
    return [...inode.lineage()].flatMap(({ change: link }) => {
      const isParkedElsewhere = link?.parkedAs !== undefined && link.parkedAs !== change.name;
      return link && !link.placed && !isParkedElsewhere ? [link] : [];
    });
  });
}

/** The most of these changes to one directory that can be published together. */
export function unblocked(ready: Iterable<Change>): Set<Change> {
  const batch = new Set(ready);
  const waitingOn = new Map<Change, Change[]>();
  const blocked = new Set<Change>();
  for (const change of batch) {
    for (const blocker of blockersOf(change)) {
      if (!batch.has(blocker)) blocked.add(change);
      else if (waitingOn.has(blocker)) waitingOn.get(blocker)?.push(change);
      else waitingOn.set(blocker, [change]);
    }
  }
  for (const change of blocked) {
    batch.delete(change);
    for (const waiting of waitingOn.get(change) ?? []) blocked.add(waiting);
  }
  return batch;
}

/** Whether a link waits for itself by way of another directory, as when two files swap places. */
export function isDeadlocked(change: Change): boolean {
  if (!change.inode || change.placed || change.parkedAs !== undefined) return false;
  const reached = new Set(blockersOf(change));
  let leavesFolder = false;
  for (const blocker of reached) {
    leavesFolder ||= blocker.folder !== change.folder;
    for (const next of blockersOf(blocker)) reached.add(next);
  }
  return leavesFolder && reached.has(change);
}
