import { parseMetadata } from '../../grid/directory/metadata.js';
import { retireUpload } from '../content/draft-end.js';
import type { Ledger } from '../journal/ledger.js';
import type { AttributeName, Attributes } from '../tree/attributes.js';
import { readAttributes } from '../tree/edge-metadata.js';
import type { Step, Target } from './step.js';

function differences(before: Attributes, after: Attributes): Set<AttributeName> {
  return new Set((Object.keys(after) as AttributeName[]).filter((name) => before[name] !== after[name]));
}

/** Makes the inode agree with the entry that was written for it. */
function adoptEntry({ change, placed }: Step, { inode, link }: Target): void {
  const entry = change.folder.storedEntry(change.name);
  if (entry?.readCap !== link.readCap) return;
  inode.metadata = entry.metadata;
  const ino = placed
    ? readAttributes(parseMetadata(entry.metadata), entry.name, entry.readCap).ino
    : undefined;
  if (ino !== undefined && ino !== inode.attributes.ino) inode.attributes = { ...inode.attributes, ino };
}

/** Takes a published step off its change. What users did in the meantime stays pending. */
export function settle(step: Step, ledger: Ledger): void {
  const { change, target } = step;
  const inode = target?.inode;
  if (step.name !== change.name) {
    if (change.inode === inode) change.parkedAs = step.name;
    return;
  }
  if (target?.upload) retireUpload(target.inode, target.upload, ledger);
  if (!change.isPending) return;

  const holdsTarget = target !== undefined && change.inode === inode;
  if (holdsTarget) {
    target.inode.checkedIn = -1;
    if (!step.patch) adoptEntry(step, target);
    ledger.update(target.inode);
  }
  const isFinished = change.lastTick <= step.tick && !inode?.hasEdits;
  if (isFinished || (!target && !change.inode)) {
    ledger.end(change);
    return;
  }

  change.replaces = target ? [target.link.readCap] : [];
  change.displaced = change.displaced.filter((other) => other === inode || !step.displaced.includes(other));
  change.failure = change.parkedAs = undefined;
  change.placed = holdsTarget;
  change.startedAt = performance.now();
  if (holdsTarget) {
    // A different inode may have brought along older work, so only this case is known to be younger.
    change.firstTick = (target.inode.hasEdits && target.upload ? target.upload.tick : step.tick) + 1;
    const hasSameLink = target.inode.link?.readCap === target.link.readCap;
    if (!change.attributes && hasSameLink && !target.inode.hasEdits) {
      change.attributes = differences(target.attributes, target.inode.attributes);
    }
  }
  ledger.amend(change);
}
