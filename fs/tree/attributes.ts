import { createHash, randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import type { Cap } from '../../grid/caps/cap.js';

export const { S_IFMT, S_IFREG, S_IFDIR, S_IFLNK, S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK } = constants;
export const PERMISSION_BITS = 0o7777;
export const WRITE_BITS = 0o222;
export const MAX_LINK_TARGET_BYTES = 4095;
export const SPECIAL_TYPES: readonly number[] = [S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK];

/** Replaced as a whole on each change, so that a publish in flight keeps what it started with. */
export interface Attributes {
  readonly ino: number;
  /** The name as it was given. The directory holds it in NFC. */
  readonly spelling: string;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly rdev: number;
  readonly atime: bigint;
  readonly mtime: bigint;
  readonly ctime: bigint;
  readonly xattrs: ReadonlyMap<string, Buffer>;
  /** Tahoe-LAFS's mark on a link whose file must not be changed through it. */
  readonly noWrite: boolean;
}

export type AttributeName = keyof Attributes;

/** The attributes that a write to the file does not touch. */
export const ACCESS_ATTRIBUTES: readonly AttributeName[] = ['mode', 'uid', 'gid', 'xattrs', 'noWrite'];

export function pickAttributes(attributes: Attributes, names: readonly AttributeName[]): Partial<Attributes> {
  return Object.fromEntries(names.map((name) => [name, attributes[name]]));
}

export const NO_XATTRS: ReadonlyMap<string, Buffer> = new Map();

export const PROCESS_OWNER = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };

function inodeNumberFrom(bytes: Buffer): number {
  // 0 means "no file" to readdir, and FUSE keeps 1 for the root.
  return Math.max(2, Number(bytes.readBigUInt64BE() >> 11n));
}

export function randomInodeNumber(): number {
  return inodeNumberFrom(randomBytes(8));
}

/** For entries that other programs made, which carry no number. */
export function derivedInodeNumber(seed: string): number {
  return inodeNumberFrom(createHash('sha256').update(`inode number:${seed}`).digest());
}

/** The type that a stored mode claims, if the cap can be of that type. */
export function typeFor(cap: Cap, claimedMode: number): number {
  if (cap.kind === 'directory') return S_IFDIR;
  if (cap.kind !== 'literal' && cap.kind !== 'chk') return S_IFREG;
  const claimed = claimedMode & S_IFMT;
  if (claimed === S_IFLNK && cap.size > 0 && cap.size <= MAX_LINK_TARGET_BYTES) return S_IFLNK;
  return SPECIAL_TYPES.includes(claimed) && cap.size === 0 ? claimed : S_IFREG;
}
