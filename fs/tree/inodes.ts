import { isMutable, isWritable } from '../../grid/caps/cap.js';
import type { Cap, DirectoryCap, FileCap } from '../../grid/caps/cap.js';
import { entryCap, linkTo } from '../../grid/directory/entry.js';
import type { DirectoryEntry } from '../../grid/directory/listing.js';
import { parseMetadata } from '../../grid/directory/metadata.js';
import { isSameCompression, readCompression } from '../compress/mark.js';
import type { Compression } from '../compress/mark.js';
import {
  NO_XATTRS,
  PERMISSION_BITS,
  PROCESS_OWNER,
  S_IFMT,
  S_IFREG,
  derivedInodeNumber,
  typeFor,
} from './attributes.js';
import type { Attributes } from './attributes.js';
import { wallClock } from './clock.js';
import { readAttributes } from './edge-metadata.js';
import type { Folder } from './folder.js';
import type { Folders } from './folders.js';
import { Inode } from './inode.js';
import { WeakValueMap } from './weak-value-map.js';

function defaultPermissions(cap: Cap, canRelink: boolean): number {
  if (cap.kind === 'directory') return isWritable(cap) ? 0o755 : 0o555;
  return canRelink && cap.kind !== 'mutable-read' ? 0o644 : 0o444;
}

export function attributesOf(parent: Folder, entry: DirectoryEntry): Attributes {
  const cap = entryCap(entry);
  const stored = readAttributes(parseMetadata(entry.metadata), entry.name, entry.readCap);
  const mtime = stored.mtime ?? 0n;
  const isSnapshot = parent.cap && !isMutable(parent.cap);
  return {
    ino: (isSnapshot ? undefined : stored.ino) ?? derivedInodeNumber(`${parent.numberSeed}/${entry.name}`),
    spelling: stored.spelling ?? entry.name,
    mode:
      typeFor(cap, stored.mode ?? 0) |
      ((stored.mode ?? defaultPermissions(cap, parent.isWritable)) & PERMISSION_BITS),
    uid: stored.uid ?? PROCESS_OWNER.uid,
    gid: stored.gid ?? PROCESS_OWNER.gid,
    rdev: stored.rdev ?? 0,
    atime: stored.atime ?? mtime,
    mtime,
    ctime: stored.ctime ?? mtime,
    xattrs: stored.xattrs ?? NO_XATTRS,
    noWrite: stored.noWrite ?? false,
  };
}

function compressionOf({ metadata, readCap }: DirectoryEntry, { mode }: Attributes): Compression | undefined {
  // Spares nearly all entries a second parse.
  if ((mode & S_IFMT) !== S_IFREG || !metadata.includes('compression')) return undefined;
  return readCompression(parseMetadata(metadata), readCap);
}

/** Takes in the entry's attributes, unless it now stands for other content. */
function catchUp(inode: Inode, folder: Folder, entry: DirectoryEntry): boolean {
  if (inode.link?.readCap !== entry.readCap || inode.link.writeCap !== entry.writeCap) return false;
  if (inode.metadata === entry.metadata) return true;
  const attributes = attributesOf(folder, entry);
  if (!isSameCompression(inode.compression, compressionOf(entry, attributes))) return false;
  inode.metadata = entry.metadata;
  inode.attributes = attributes;
  return true;
}

/** Turns entries into inodes, and notices when another writer has changed them. */
export class Inodes {
  /** Those that have a handle. */
  readonly open = new Set<Inode>();
  /** By cap. A root has no entry, so its attributes live in the journal alone. */
  readonly #roots = new WeakValueMap<Inode>();

  constructor(
    private readonly folders: Folders,
    restoredRoots: Iterable<Inode>,
  ) {
    for (const root of restoredRoots) if (root.cap) this.#roots.set(root.cap.reveal(), root);
  }

  root(cap: DirectoryCap | FileCap): Inode {
    const known = this.#roots.get(cap.reveal());
    if (known) return known;
    const now = wallClock();
    const root = new Inode(undefined, '', {
      ...PROCESS_OWNER,
      ino: derivedInodeNumber(cap.reveal()),
      spelling: '',
      mode: typeFor(cap, 0) | defaultPermissions(cap, isWritable(cap)),
      rdev: 0,
      atime: now,
      mtime: now,
      ctime: now,
      xattrs: NO_XATTRS,
      noWrite: false,
    });
    root.link = linkTo('', cap, '{}');
    this.#attachFolder(root);
    this.#roots.set(cap.reveal(), root);
    return root;
  }

  /** What a loaded folder holds under a name in NFC. */
  child(folder: Folder, name: string): Inode | undefined {
    const change = folder.changes.get(name);
    if (change) return change.inode;
    const known = folder.inodes.get(name);
    if (known?.checkedIn === folder.generation) return known;
    const entry = folder.storedEntry(name);
    if (known && entry && catchUp(known, folder, entry)) {
      known.checkedIn = folder.generation;
      return known;
    }
    // Handles on the old inode go on reading the old content.
    if (known) known.state = 'superseded';
    folder.inodes.delete(name);
    if (!entry) return undefined;
    const inode = new Inode(folder, name, attributesOf(folder, entry));
    inode.link = { ...entry, compression: compressionOf(entry, inode.attributes) };
    inode.metadata = entry.metadata;
    inode.checkedIn = folder.generation;
    inode.predecessor = [known, known?.predecessor].find((older) => older?.handles);
    this.#attachFolder(inode);
    folder.inodes.set(name, inode);
    return inode;
  }

  #attachFolder(inode: Inode): void {
    const cap = inode.cap;
    if (cap?.kind !== 'directory') return;
    inode.folder = this.folders.for(cap, inode.attributes.ino);
    inode.folder.owner ??= inode;
  }
}
