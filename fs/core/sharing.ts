import type { KnownCap } from '../../grid/caps/cap.js';
import { TahoeError } from '../../grid/errors.js';
import type { Inode } from '../tree/inode.js';
import { FsError } from './errors.js';
import type { CapOptions } from './filesystem.js';
import type { Scope } from './scope.js';
import { walkToInode } from './walk.js';

function checkShareable(scope: Scope, inode: Inode, write: boolean): void {
  if (inode.isOpaque)
    throw new TahoeError('its entry holds a verify cap or an unknown cap, which reads nothing');
  if (!write) return;
  const refusal = (cause: string): TahoeError => new TahoeError(`${cause}; only a read cap can be given`);
  if (scope.readOnly) throw refusal('the drive is mounted read-only');
  if (inode.parent?.isWritable === false) throw refusal('it is in a read-only directory');
  if (!inode.folder && !inode.mutableCap) throw refusal('it is an immutable file, which has no write cap');
  const isReadOnly = inode.folder?.isWritable === false || inode.mutableCap?.kind === 'mutable-read';
  if (isReadOnly || inode.attributes.noWrite) throw refusal('it is linked read-only');
}

/** The cap of what is at a path, once the grid has all that was done to it, and below it, before the call. */
export async function capOf(scope: Scope, path: string, { write, signal }: CapOptions): Promise<KnownCap> {
  const { inode } = await walkToInode(scope, path);
  checkShareable(scope, inode, write);
  scope.writeBack.retryNow();
  // A directory can have many links, so any change may lie below this one.
  await (inode.folder ? scope.writeBack.drain(signal) : scope.writeBack.drainInode(inode, signal));
  // A conflict makes an immutable file of our edit to a mutable one.
  checkShareable(scope, inode, write);
  const cap = inode.folder?.cap ?? inode.fileCap;
  if (!cap || inode.state === 'unlinked') throw new FsError('ENOENT');
  return write ? cap : cap.readOnly();
}
