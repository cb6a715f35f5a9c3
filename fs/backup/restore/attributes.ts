import { chmod, chown } from 'node:fs/promises';
import type { FileHandle } from 'node:fs/promises';
import { hasCode } from '../../../grid/errors.js';
import { S_IFDIR, S_IFLNK } from '../../tree/attributes.js';
import type { SnapshotEntry } from '../snapshot/tree.js';
import { pathOfOpen } from './local-directory.js';
import { setModificationTime, setXattr } from './system-calls.js';

const SET_UID = 0o4000;
const SET_GID = 0o2000;

export interface Shortfall {
  /** Such as "owner". */
  readonly what: string;
  readonly error: unknown;
  readonly needsRoot: boolean;
}

/** Sets all that it can, and returns the rest. */
export async function applyAttributes(handle: FileHandle, entry: SnapshotEntry): Promise<Shortfall[]> {
  const { uid, gid, type, permissions, xattrs, mtime } = entry;
  const path = pathOfOpen(handle);
  const shortfalls: Shortfall[] = [];
  async function attempt(what: string, isPrivileged: boolean, set: () => unknown): Promise<void> {
    try {
      await set();
    } catch (error) {
      const needsRoot = isPrivileged && process.geteuid?.() !== 0 && hasCode(error, 'EPERM', 'EACCES');
      shortfalls.push({ what, error, needsRoot });
    }
  }

  // The owner comes first, because a change of owner clears set-id bits and file capabilities.
  let owner: { uid: number; gid: number } = await handle.stat();
  if ((uid ?? owner.uid) !== owner.uid || (gid ?? owner.gid) !== owner.gid) {
    await attempt('owner', true, () => chown(path, uid ?? -1, gid ?? -1));
    // Anyone may still give a file to a group of their own.
    if (shortfalls.length > 0) await chown(path, -1, gid ?? -1).catch(() => undefined);
    owner = await handle.stat();
  }
  for (const [name, value] of xattrs) {
    await attempt(`xattr ${name}`, /^(security|trusted)\./.test(name), () => setXattr(path, name, value));
  }
  if (permissions !== undefined && type !== S_IFLNK) {
    // Another's set-id program must not come to run as whoever restores it.
    const unsafe = (owner.uid === uid ? 0 : SET_UID) | (owner.gid === gid ? 0 : SET_GID);
    await attempt('mode', false, () => chmod(path, type === S_IFDIR ? permissions : permissions & ~unsafe));
  }
  if (mtime !== undefined) await attempt('time', false, () => setModificationTime(path, mtime));
  return shortfalls;
}
