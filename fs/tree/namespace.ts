import type { Ledger } from '../journal/ledger.js';
import { randomInodeNumber } from './attributes.js';
import type { AttributeName, Attributes } from './attributes.js';
import type { Change } from './change.js';
import { wallClock } from './clock.js';
import type { Folder } from './folder.js';
import { Inode } from './inode.js';
import type { Inodes } from './inodes.js';
import { conflictName, storedName } from './names.js';

export interface NamespaceEvents {
  /** The inode has lost its name for good. */
  readonly onUnlinked: (inode: Inode) => void;
  /** The inode has taken a conflict name in place of the one at this path. */
  readonly onConflict: (inode: Inode, contestedPath: string) => void;
}

/** A directory, and the link by which the caller reached it. */
export interface Directory {
  readonly inode: Inode;
  readonly folder: Folder;
}

/** Turns what users do into pending changes. Callers check that it is allowed, and commit the ledger. */
export class Namespace {
  constructor(
    private readonly inodes: Inodes,
    private readonly ledger: Ledger,
    private readonly events: NamespaceEvents,
  ) {}

  add(directory: Directory, inode: Inode): void {
    this.#attach(inode, directory.folder, inode.attributes.spelling);
    this.#entriesChanged(directory);
  }

  remove(directory: Directory, inode: Inode): void {
    this.#unlink(inode);
    this.#entriesChanged(directory);
  }

  move(inode: Inode, from: Directory, to: Directory, spelling: string): void {
    const replaced = this.inodes.child(to.folder, storedName(spelling));
    if (replaced === inode) {
      if (spelling !== inode.attributes.spelling) this.setAttributes(inode, { spelling });
      return;
    }
    this.ledger.seal(inode);
    if (replaced) this.#unlink(replaced);
    const waiting = inode.change;
    this.#detach(inode);
    inode.attributes = { ...inode.attributes, ctime: wallClock() };
    this.#attach(inode, to.folder, spelling);
    this.#entriesChanged(from);
    this.#entriesChanged(to);
    if (waiting) inheritAge(inode, waiting.firstTick);
  }

  setAttributes(inode: Inode, values: Partial<Attributes>): void {
    const isStored = inode.parent?.isWritable && this.#isCurrent(inode);
    inode.attributes = { ...inode.attributes, ctime: wallClock(), ...values };
    if (!inode.parent) this.ledger.updateRoot(inode);
    if (!isStored) return;
    const change = this.#changeOf(inode);
    for (const name of ['ctime', ...Object.keys(values)]) change.attributes.add(name as AttributeName);
  }

  contentChanged(inode: Inode): void {
    if (inode.state !== 'unlinked' && !this.#isCurrent(inode)) this.revive(inode);
    const now = wallClock();
    this.setAttributes(inode, { mtime: now, ctime: now });
    const change = inode.change;
    if (change && inode.mutableCap) change.keep = true;
    else if (change) change.isPatch = false;
  }

  /** Gives a name back to an inode that holds something which must not be lost: its own, if that is free. */
  revive(inode: Inode, firstTick = Infinity): void {
    const { parent, path, attributes } = inode;
    if (!parent) return;
    const isContested = parent.has(inode.name);
    // Whatever took its place may carry the same number.
    if (inode.state === 'superseded' || isContested)
      inode.attributes = { ...attributes, ino: randomInodeNumber() };
    const isTaken = (name: string): boolean => parent.has(name);
    this.#attach(
      inode,
      parent,
      isContested ? conflictName(attributes.spelling, new Date(), isTaken) : attributes.spelling,
    );
    inheritAge(inode, firstTick);
    if (isContested) this.events.onConflict(inode, path);
  }

  /** Leaves the name to what another writer put there, and moves our inode to a conflict name. */
  yieldName(change: Change): void {
    const inode = change.inode;
    this.abandon(change);
    if (inode) this.revive(inode, change.firstTick);
  }

  /** Makes our edit of a mutable file a file of its own, since another writer has changed the original. */
  fork(inode: Inode): void {
    const change = inode.change;
    if (!change) return;
    const original = new Inode(change.folder, inode.name, inode.attributes);
    original.link = inode.link;
    original.metadata = inode.metadata;
    change.inode = original;
    change.folder.inodes.set(change.name, original);
    this.ledger.touch(change);
    inode.link = inode.basedOn = undefined;
    this.revive(inode, change.firstTick);
  }

  /** Drops a change, so that its name shows what the grid has. */
  abandon(change: Change): void {
    change.folder.inodes.delete(change.name);
    if (change.inode) {
      change.inode.state = 'unlinked';
      this.ledger.update(change.inode);
    }
    this.ledger.end(change);
  }

  /** We have put something into an empty directory, which another writer was free to remove meanwhile. */
  keepLinked({ owner }: Folder, firstTick: number): void {
    if (!owner?.parent?.isWritable) return;
    if (this.#isCurrent(owner)) this.#changeOf(owner).keep = true;
    // One that we removed ourselves is checked for entries before its removal is published.
    else if (owner.parent.changes.get(owner.name)?.displaced.includes(owner)) return;
    else if (!owner.parent.stores(owner.link?.readCap ?? '')) this.revive(owner);
    inheritAge(owner, firstTick);
  }

  /** We are moving something below this directory, which another writer may have moved or removed. */
  relinkIfLost(directory: Inode, firstTick: number): boolean {
    const { parent, link, change } = directory;
    if (!parent || !link || change?.placed === false || parent.stores(link.readCap)) return false;
    if (change) this.abandon(change);
    else if (this.#isCurrent(directory)) return false;
    this.revive(directory, firstTick);
    return true;
  }

  #isCurrent(inode: Inode): boolean {
    const parent = inode.parent;
    if (inode.state !== 'linked') return false;
    return !parent?.isLoaded || this.inodes.child(parent, inode.name) === inode;
  }

  #changeOf(inode: Inode): Change {
    const { parent, name, link, change: pending } = inode;
    if (pending) {
      this.ledger.touch(pending);
      return pending;
    }
    if (!parent || !link) throw new RangeError('an inode without a pending change must have an entry');
    const change = this.ledger.begin(parent, name);
    change.inode = inode;
    change.placed = true;
    change.replaces = [link.readCap];
    change.isPatch = true;
    return change;
  }

  /** The name must be free. */
  #attach(inode: Inode, folder: Folder, spelling: string): void {
    const name = storedName(spelling);
    inode.state = 'linked';
    inode.parent = folder;
    inode.name = name;
    inode.checkedIn = -1;
    inode.attributes = { ...inode.attributes, spelling };
    const change = folder.changes.get(name) ?? this.ledger.begin(folder, name);
    change.inode = inode;
    change.displaced = change.displaced.filter((other) => other !== inode);
    folder.inodes.set(name, inode);
    this.ledger.touch(change);
  }

  #detach(inode: Inode): void {
    const change = this.#changeOf(inode);
    change.folder.inodes.delete(change.name);
    change.inode = change.parkedAs = change.failure = undefined;
    change.placed = change.keep = change.isPatch = false;
    change.attributes = new Set();
    // Files that are gone for good hold nothing up.
    change.displaced = [...change.displaced, inode].filter(
      (other) => other.state === 'linked' || other.folder?.cap !== undefined || other.mutableCap,
    );
    if (change.replaces.length === 0) this.ledger.end(change);
  }

  #unlink(inode: Inode): void {
    this.#detach(inode);
    inode.state = 'unlinked';
    this.ledger.update(inode);
    this.events.onUnlinked(inode);
  }

  #entriesChanged({ inode, folder }: Directory): void {
    if (folder.owner !== inode) {
      folder.owner = inode;
      this.ledger.update(folder);
    }
    const now = wallClock();
    this.setAttributes(inode, { mtime: now, ctime: now });
  }
}

/** A `sync` that waited for an earlier change must now wait for this inode, and for the way to it. */
function inheritAge(inode: Inode, firstTick: number): void {
  for (const step of inode.lineage()) {
    const change = step.change;
    if (change && (step === inode || !change.placed))
      change.firstTick = Math.min(change.firstTick, firstTick);
  }
}
