import type { AttributeName } from './attributes.js';
import type { Folder } from './folder.js';
import type { Inode } from './inode.js';

export interface Failure {
  readonly reason: string;
  readonly attempts: number;
  retryAt: number;
}

/** How one name in one directory must differ from what the grid has. Later changes to the name merge in. */
export class Change {
  /** What the name must hold. Absent for a removal. */
  inode: Inode | undefined;
  /** Read caps that may be overwritten: the one that we saw there, and each that we tried to put there. */
  replaces: string[] = [];
  /** The attributes that were set here. Another writer's values for the others stay. */
  attributes = new Set<AttributeName>();
  /** Whether nothing but attributes changed. */
  isPatch = false;
  /** Whether the grid already has the inode under this name, in some version. */
  placed = false;
  /** Link this directory again if another writer removed it: we have put something in it. */
  keep = false;
  /** Inodes that the grid reaches through the entry that this change overwrites. */
  displaced: Inode[] = [];
  /** A second name that the inode has on the grid for now, to break a cycle of moves. */
  parkedAs: string | undefined;
  failure: Failure | undefined;
  /** The change counter at the oldest and at the newest part of this change that the grid lacks. */
  firstTick: number;
  lastTick: number;
  /** The same two moments, in monotonic milliseconds. */
  startedAt = performance.now();
  touchedAt = this.startedAt;

  constructor(
    readonly folder: Folder,
    readonly name: string,
    tick: number,
  ) {
    this.firstTick = this.lastTick = tick;
  }

  get isPending(): boolean {
    return this.folder.changes.get(this.name) === this;
  }

  get path(): string {
    return this.inode?.path ?? `${this.folder.owner?.path ?? ''}/${this.name}`.replace(/^\/\//, '/');
  }
}
