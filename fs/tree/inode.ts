import type { Cap, FileCap, MutableCap } from '../../grid/caps/cap.js';
import type { MutableVersion } from '../../grid/client/grid.js';
import { entryCap } from '../../grid/directory/entry.js';
import type { DirectoryEntry } from '../../grid/directory/listing.js';
import type { Compression } from '../compress/mark.js';
import type { Draft } from '../spool/draft.js';
import { S_IFMT } from './attributes.js';
import type { Attributes } from './attributes.js';
import type { Change } from './change.js';
import type { Folder } from './folder.js';

/** What an entry points at. */
export interface Link extends Pick<DirectoryEntry, 'readCap' | 'writeCap'> {
  /** Part of the link, so that it moves with the cap and ends with it, in the journal too. */
  readonly compression?: Compression | undefined;
}

/** Content that is on the grid, while the link to it is not. */
export interface Upload {
  readonly link: Link;
  readonly size: number;
  /** The last edit that it holds. */
  readonly through: number;
  readonly mtime: bigint;
  /** The change counter when it was cut from the draft. */
  readonly tick: number;
}

/** Immutable content on the grid that holds a draft up to one edit. */
export type StoredCopy = Pick<Upload, 'link' | 'size' | 'through'>;

/** `superseded`: another writer replaced or removed the entry while this node still held the inode. */
export type InodeState = 'linked' | 'unlinked' | 'superseded';

/** One file, directory or link. Pending work hangs on the inode, so it follows renames. */
export class Inode {
  state: InodeState = 'linked';
  /** The edge metadata last seen, so that keys which are not ours move with the file. */
  metadata = '{}';
  /** The entries, when this is a directory. */
  folder: Folder | undefined;
  /** Writes that the grid does not have yet. */
  draft: Draft | undefined;
  upload: Upload | undefined;
  /** Content that is on the grid, while it is copied to the cache on its way to `upload`. */
  justStored: Link | undefined;
  /** Outlives a restart, and stands in for spooled data that power loss took. */
  storedCopy: StoredCopy | undefined;
  /** The edits up to which we have tried to write the draft over the version that it is based on. */
  attempts: readonly number[] | undefined;
  /** The version of a mutable file that the draft is a copy of. */
  basedOn: MutableVersion | undefined;
  /** The version of a mutable file that was last seen through this name. */
  seenVersion: MutableVersion | undefined;
  /** The inode that this one superseded, while that is still open. */
  predecessor: Inode | undefined;
  /** The generation of its folder in which the inode last matched its entry. */
  checkedIn = -1;
  handles = 0;
  writers = 0;
  #link: Link | undefined;
  #cap: Cap | undefined;

  constructor(
    /** Absent for a root. */
    public parent: Folder | undefined,
    /** In NFC. */
    public name: string,
    public attributes: Attributes,
  ) {}

  /** Absent until the inode is first stored. */
  get link(): Link | undefined {
    return this.#link;
  }

  set link(link: Link | undefined) {
    this.#link = link && { readCap: link.readCap, writeCap: link.writeCap, compression: link.compression };
    this.#cap = undefined;
  }

  get cap(): Cap | undefined {
    return (this.#cap ??= this.#link && entryCap({ ...this.#link, name: this.name, metadata: '{}' }));
  }

  /** Absent for directories, and for verify caps and unknown caps, which cannot be read. */
  get fileCap(): FileCap | undefined {
    const cap = this.cap;
    switch (cap?.kind) {
      case 'literal':
      case 'chk':
      case 'mutable-read':
      case 'mutable-write':
        return cap;
      default:
        return undefined;
    }
  }

  get compression(): Compression | undefined {
    return this.#link?.compression;
  }

  /** The size of the stored content as readers see it. Undefined for a mutable file: only the grid knows. */
  get linkedSize(): number | undefined {
    const cap = this.fileCap;
    return !cap ? 0 : 'size' in cap ? (this.compression ?? cap).size : undefined;
  }

  get isOpaque(): boolean {
    return this.#link !== undefined && !this.folder && !this.fileCap;
  }

  get mutableCap(): MutableCap | undefined {
    const cap = this.cap;
    return cap?.kind === 'mutable-read' || cap?.kind === 'mutable-write' ? cap : undefined;
  }

  get hasEdits(): boolean {
    return this.draft !== undefined && !this.draft.isEmpty;
  }

  get type(): number {
    return this.attributes.mode & S_IFMT;
  }

  /** The pending change to this inode's own entry. */
  get change(): Change | undefined {
    const change = this.parent?.changes.get(this.name);
    return change?.inode === this ? change : undefined;
  }

  /** This inode and the directories above it. Directories can form cycles, so each comes once. */
  lineage(): Set<Inode> {
    const lineage = new Set<Inode>([this]);
    for (const { parent } of lineage) if (parent?.owner) lineage.add(parent.owner);
    return lineage;
  }

  /** For messages. */
  get path(): string {
    const named = [...this.lineage()].filter((inode) => inode.parent);
    return `/${named
      .map((inode) => inode.attributes.spelling)
      .reverse()
      .join('/')}`;
  }
}
