import { LiteralCap } from '../../grid/caps/cap.js';
import { linkTo } from '../../grid/directory/entry.js';
import type { Ledger } from '../journal/ledger.js';
import type { AttributeName, Attributes } from '../tree/attributes.js';
import type { Change } from '../tree/change.js';
import type { Inode, Link, Upload } from '../tree/inode.js';

const EMPTY_FILE = new LiteralCap(Buffer.alloc(0));

export interface Target {
  readonly inode: Inode;
  readonly link: Link;
  readonly upload: Upload | undefined;
  readonly attributes: Attributes;
  readonly metadata: string;
}

/** A change as it was when its publish began. Users go on changing the original. */
export interface Step {
  readonly change: Change;
  /** Differs from the change's name when the step parks its inode. */
  readonly name: string;
  /** The change counter when the step was made. */
  readonly tick: number;
  readonly replaces: readonly string[];
  readonly displaced: readonly Inode[];
  /** Absent for a removal. */
  readonly target: Target | undefined;
  /** The attributes that were set here. */
  readonly attributes: readonly AttributeName[];
  readonly isPatch: boolean;
  readonly placed: boolean;
  readonly keep: boolean;
}

/** Whether all that the change would link to is on the grid. */
export function isStored({ inode }: Change): boolean {
  if (inode?.folder) return inode.folder.cap !== undefined;
  return !inode?.hasEdits || inode.upload !== undefined;
}

function targetOf(inode: Inode): Target {
  const { upload, draft, metadata } = inode;
  const link = upload?.link ?? (inode.link ??= linkTo('', inode.folder?.cap ?? EMPTY_FILE, ''));
  const isBehind = upload && draft?.goesBeyond(upload.through);
  const attributes = isBehind ? { ...inode.attributes, mtime: upload.mtime } : inode.attributes;
  return { inode, link, upload, attributes, metadata };
}

/** After a crash, the cap that we tried to link must not be taken for another writer's. */
function noteAttempt(change: Change, { link }: Target, ledger: Ledger): void {
  if (change.replaces.includes(link.readCap)) return;
  change.replaces.push(link.readCap);
  ledger.amend(change);
}

export function stepFor(change: Change, ledger: Ledger): Step {
  const target = change.inode && targetOf(change.inode);
  if (target) noteAttempt(change, target, ledger);
  return {
    change,
    name: change.name,
    tick: ledger.tick,
    replaces: [...change.replaces],
    displaced: change.displaced,
    target,
    attributes: [...change.attributes],
    isPatch: change.isPatch,
    placed: change.placed,
    keep: change.keep,
  };
}

/** Links the inode under a second name, whose removal waits until the inode has its real one. */
export function parkingStep(change: Change, inode: Inode, ledger: Ledger): Step {
  const name = `.tahoe-drive-moving-${inode.attributes.ino}`;
  const target = targetOf(inode);
  const removal = change.folder.changes.get(name) ?? ledger.begin(change.folder, name);
  removal.displaced = [inode];
  removal.firstTick = Math.min(removal.firstTick, change.firstTick);
  noteAttempt(removal, target, ledger);
  const { tick } = ledger;
  const replaces = [...removal.replaces];
  return {
    change,
    name,
    tick,
    replaces,
    displaced: [],
    target,
    attributes: [],
    isPatch: false,
    placed: false,
    keep: false,
  };
}
