import type { Cap, KnownCap } from '../../grid/caps/cap.js';

/** Times are nanoseconds since 1970, and may be negative. */
export interface Stats {
  /** Below 2^53. It survives renames and restarts. */
  readonly ino: number;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly rdev: number;
  readonly size: number;
  /** 0 once an open file has been unlinked, otherwise 1. */
  readonly nlink: number;
  readonly atime: bigint;
  readonly mtime: bigint;
  readonly ctime: bigint;
}

export interface Owner {
  readonly uid: number;
  readonly gid: number;
}

export interface AttributeChange {
  /** Permission bits only. */
  readonly mode?: number;
  readonly uid?: number;
  readonly gid?: number;
  readonly atime?: bigint;
  readonly mtime?: bigint;
  /** Tahoe-LAFS's mark on a file that must not be opened for writing. A mode with a write bit clears it. */
  readonly noWrite?: true;
}

export interface ListedName {
  readonly name: string;
  readonly ino: number;
  /** The S_IFMT bits of the mode. */
  readonly type: number;
}

export interface OpenOptions {
  readonly write?: boolean;
  readonly truncate?: boolean;
}

export interface RenameOptions {
  /** False gives EEXIST when the new name is taken. */
  readonly replace?: boolean;
}

export interface NewNode extends Owner {
  /** With the S_IFMT bits for `makeNode`; permission bits are enough elsewhere. */
  readonly mode: number;
  readonly rdev?: number;
}

export interface CapOptions {
  readonly write: boolean;
  readonly signal?: AbortSignal | undefined;
}

/** What has been found so far. Content that has several names counts once in `bytes`. */
export interface WarmProgress {
  readonly directories: number;
  readonly files: number;
  readonly bytes: number;
  readonly cachedBytes: number;
  readonly failureCount: number;
}

export interface WarmOptions {
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: WarmProgress) => void;
}

export interface WarmReport extends WarmProgress {
  /** The first failures. Paths start at what was warmed, which is `.`. */
  readonly failures: readonly { readonly path: string; readonly reason: string }[];
  /** Set when the tree does not fit in the cache. No file is fetched then. */
  readonly shortfall: { readonly cacheBytes: number; readonly neededBytes: number } | undefined;
}

/** A file, directory or link. It follows renames, and stays usable after an unlink while it is open. */
export interface FsNode {
  /** Whether a lookup has found that another writer replaced or removed it. It keeps its old content. */
  readonly isSuperseded: boolean;
  /** The S_IFMT bits of the mode. */
  readonly type: number;
  stat(): Promise<Stats>;
  setAttributes(change: AttributeChange): Promise<void>;
  truncate(size: number): Promise<void>;
  open(options?: OpenOptions): Promise<FileHandle>;
  /** Without `.` and `..`. */
  list(): Promise<ListedName[]>;
  /** What this directory holds under one name. */
  child(name: string): Promise<FsNode>;
  readLink(): Promise<Buffer>;
  /** Makes this node and its name survive power loss. */
  fsync(): Promise<void>;

  /** Only names in the `user.` namespace are stored. */
  getXattr(name: string): Buffer | undefined;
  listXattrs(): string[];
  setXattr(name: string, value: Uint8Array, only?: 'create' | 'replace'): void;
  removeXattr(name: string): void;
}

export interface FileHandle {
  readonly node: FsNode;
  /** An older version of this file is still open, so the two must not share a page cache. */
  readonly bypassCache: boolean;
  /** Fills `target` and returns the count, which is short only at the end of the file. */
  read(target: Uint8Array, offset: number): Promise<number>;
  /** Writes all of `data`, and keeps no reference to it once it has settled. */
  write(data: Uint8Array, offset: number | 'end'): Promise<void>;
  truncate(size: number): Promise<void>;
  /**
   * Replaces all content with the source's, at once, by linking the same cap. Waits for the source to be
   * stored. Resolves to false, having changed nothing, when the bytes have to be copied instead.
   */
  linkContent(source: FileHandle, signal?: AbortSignal): Promise<boolean>;
  /** Makes what was written survive the daemon being killed. */
  flush(): Promise<void>;
  /** Flushes and gives up the handle. */
  close(): Promise<void>;
  /** As `close`, but what the handle has staged is dropped. */
  abandon(): Promise<void>;
}

/**
 * A tree of names under one root: what each adapter is written against. Paths are separated by `/` and
 * start at the root. They hold no `.` or `..`, and symlinks are never followed. Modes are kept but not
 * enforced: that is for the adapter, which knows who is asking.
 */
export interface Filesystem {
  readonly readOnly: boolean;
  lookup(path: string): Promise<FsNode>;
  /** Makes a regular file and opens it for writing. EEXIST when the name is taken. */
  create(path: string, node: NewNode): Promise<FileHandle>;
  /** Makes an empty regular file, a FIFO, a socket or a device node. */
  makeNode(path: string, node: NewNode): Promise<void>;
  makeDirectory(path: string, node: NewNode): Promise<void>;
  makeSymlink(path: string, target: Uint8Array, owner: Owner): Promise<void>;
  unlink(path: string): Promise<void>;
  removeDirectory(path: string): Promise<void>;
  /** Replaces what is at `to` in one step. */
  rename(from: string, to: string, options?: RenameOptions): Promise<void>;
  /** Undefined while the root is a new directory that the grid does not have. */
  rootCap(): Cap | undefined;
  /** Resolves once the cap names all that was done before the call, however long that takes. */
  capOf(path: string, options: CapOptions): Promise<KnownCap>;
  /** Puts what is at the path, and all below it, in the cache on disk. */
  warm(path: string, options?: WarmOptions): Promise<WarmReport>;
  /** In bytes of files: the grid's room after expansion, less what still waits in the spool. */
  space(): Promise<{ readonly total: number; readonly available: number }>;
}
