import { isSameCompression } from '../compress/mark.js';
import { retireUpload } from '../content/draft-end.js';
import type { Ledger } from '../journal/ledger.js';
import { ACCESS_ATTRIBUTES, pickAttributes } from '../tree/attributes.js';
import type { AttributeName, Attributes } from '../tree/attributes.js';
import { attributesOf } from '../tree/inodes.js';
import type { Step, Target } from './step.js';

function differences(before: Attributes, after: Attributes): Set<AttributeName> {
  return new Set((Object.keys(after) as AttributeName[]).filter((name) => before[name] !== after[name]));
}

/** Makes the inode agree with the entry that was written for it, but for what has been set since. */
function adoptEntry({ change, placed }: Step, { inode, link }: Target, setSince: Set<AttributeName>): void {
  const entry = change.folder.storedEntry(change.name);
  if (entry?.readCap !== link.readCap) return;
  inode.metadata = entry.metadata;
  if (!placed) return;
  const names = ['ino' as const, ...ACCESS_ATTRIBUTES].filter((name) => !setSince.has(name));
  inode.attributes = { ...inode.attributes, ...pickAttributes(attributesOf(change.folder, entry), names) };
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
    change.attributes = differences(target.attributes, target.inode.attributes);
    if (!step.isPatch) adoptEntry(step, target, change.attributes);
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
    const hasSameLink =
      target.inode.link?.readCap === target.link.readCap &&
      isSameCompression(target.inode.compression, target.link.compression);
    if (hasSameLink && !target.inode.hasEdits) change.isPatch = true;
  }
  ledger.amend(change);
}
