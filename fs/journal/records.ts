import type { MutableVersion } from '../../grid/client/grid.js';
import type { AttributeName, Attributes } from '../tree/attributes.js';
import type { InodeState, Link, StoredCopy } from '../tree/inode.js';

// The journal's records, format 1. Each states what something now is, never a step, so the last record of
// each thing wins and replaying one twice does no harm. Things name each other by id.

export interface AttributesRecord extends Omit<Attributes, 'atime' | 'mtime' | 'ctime' | 'xattrs'> {
  /** atime, mtime and ctime in nanoseconds. */
  readonly times: readonly [string, string, string];
  /** Values in base64. */
  readonly xattrs: readonly (readonly [string, string])[];
}

export interface InodeRecord {
  readonly type: 'inode';
  readonly id: number;
  readonly parent: number | undefined;
  readonly name: string;
  readonly state: InodeState;
  readonly attributes: AttributesRecord;
  readonly metadata: string;
  readonly link: Link | undefined;
  readonly folder: number | undefined;
  /** Its edits numbered from `firstEdit` on apply to the content that `link` names. */
  readonly draft: { readonly id: number; readonly firstEdit: number } | undefined;
  readonly storedCopy: StoredCopy | undefined;
  readonly attempts: readonly number[] | undefined;
  readonly basedOn: MutableVersion | undefined;
  readonly seenVersion: MutableVersion | undefined;
}

export interface FolderRecord {
  readonly type: 'folder';
  readonly id: number;
  readonly cap: string | undefined;
  readonly owner: number | undefined;
}

export type OperationRecord =
  | readonly [truncateTo: number]
  | readonly [offset: number, length: number, spoolFile: number, position: number, crc32: number];

export interface EditRecord {
  readonly type: 'edit';
  readonly draft: number;
  readonly number: number;
  readonly operations: readonly OperationRecord[];
}

export interface ChangeRecord {
  readonly type: 'change';
  readonly folder: number;
  readonly name: string;
  readonly inode: number | undefined;
  readonly replaces: readonly string[];
  readonly attributes: readonly AttributeName[];
  readonly isPatch: boolean;
  readonly placed: boolean;
  readonly keep: boolean;
  readonly displaced: readonly number[];
}

/** The change to this name is on the grid, or is no longer wanted. */
export interface DoneRecord {
  readonly type: 'done';
  readonly folder: number;
  readonly name: string;
}

export type JournalRecord = InodeRecord | FolderRecord | EditRecord | ChangeRecord | DoneRecord;

export function encodeAttributes({ atime, mtime, ctime, xattrs, ...plain }: Attributes): AttributesRecord {
  return {
    ...plain,
    times: [String(atime), String(mtime), String(ctime)],
    xattrs: Array.from(xattrs, ([name, value]) => [name, value.toString('base64')]),
  };
}

export function decodeAttributes({ times, xattrs, ...plain }: AttributesRecord): Attributes {
  return {
    ...plain,
    atime: BigInt(times[0]),
    mtime: BigInt(times[1]),
    ctime: BigInt(times[2]),
    xattrs: new Map(xattrs.map(([name, value]) => [name, Buffer.from(value, 'base64')])),
  };
}
