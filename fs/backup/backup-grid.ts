import type { Metadata } from '../../grid/directory/metadata.js';

// Caps are revealed text here, as the backup database holds them. Keep them out of messages.

export interface GridContent {
  readonly chunks: AsyncIterable<Uint8Array>;
  readonly size?: number | undefined;
}

export interface Place {
  readonly root: string;
  readonly names: readonly string[];
}

export interface NewChild {
  readonly kind: 'file' | 'directory';
  readonly cap: string;
  readonly metadata: Metadata;
}

export interface GridNode {
  readonly kind: 'file' | 'directory' | 'unknown';
  /** The read cap; empty when an unknown node has none. */
  readonly cap: string;
  readonly writeCap: string | undefined;
  readonly mutable: boolean;
  /** Of the stored bytes. Undefined for a directory or a mutable file. */
  readonly size: number | undefined;
  /** Of the link that leads to it. */
  readonly metadata: Metadata;
}

export interface GridListing extends GridNode {
  /** Empty unless it is a directory. */
  readonly children: ReadonlyMap<string, GridNode>;
}

export interface CheckOutcome {
  readonly healthy: boolean;
  readonly recoverable: boolean;
  /** The ids of the servers that answered. Empty for a literal. */
  readonly servers: readonly string[];
}

/** All that backup, restore and retention ask of the grid. */
export interface BackupGrid {
  /** Stores an immutable file and returns its cap. When `chunks` throws, so does this, with that error. */
  upload(content: GridContent): Promise<string>;
  makeImmutableDirectory(children: ReadonlyMap<string, NewChild>): Promise<string>;
  /** Undefined when the path leads nowhere. Only a file comes with the metadata of its own link. */
  list(place: Place): Promise<GridListing | undefined>;
  read(cap: string, range?: { readonly offset: number; readonly length: number }): AsyncIterable<Uint8Array>;
  /** Also renews the leases. */
  check(cap: string): Promise<CheckOutcome>;
  /** Makes what is missing of the path, and returns the directory's write cap. */
  makeDirectories(place: Place): Promise<string>;
  /** False when the name is taken and `replace` is not set. */
  link(directory: string, name: string, child: NewChild, replace: boolean): Promise<boolean>;
  unlink(directory: string, name: string): Promise<void>;
}
