import { constants } from 'node:fs';
import { dirname } from 'node:path';
import { hasCode } from '../../grid/errors.js';
import { FsError } from '../core/errors.js';
import type { Filesystem, FsNode, NewNode, Owner } from '../core/filesystem.js';
import { type Call, type Operations, RenamePurpose } from './binding.js';
import { StaleNameError } from './errno.js';
import { decodeName, type OpenFiles } from './open-files.js';
import { listingReply, NANOSECONDS, spaceReply, statReply } from './replies.js';

const { O_EXCL, O_RDWR, O_TRUNC, O_WRONLY, S_IFDIR } = constants;
const PERMISSIONS = 0o7777;
const SAME_ID = 0xffffffff;
const UTIME_NOW = 2 ** 30 - 1;
const UTIME_OMIT = 2 ** 30 - 2;
const XATTR_CREATE = 1;
const XATTR_REPLACE = 2;

/** libfuse's calls, in terms of the core. The kernel has checked the permissions. */
export function operationsOn(
  filesystem: Filesystem,
  files: OpenFiles,
  shownOwner: (stored: Owner) => Owner,
): Operations {
  async function attributes(node: FsNode): Promise<[Float64Array]> {
    const stats = await node.stat();
    return statReply(stats, shownOwner(stats));
  }

  return {
    statfs: async () => spaceReply(await filesystem.space()),
    getattr: async (_, path: string) => attributes(await files.find(path)),
    fgetattr: ({ handle }) => attributes(files.file(handle).node),
    chmod: async (_, path: string, mode: number) =>
      (await files.find(path)).setAttributes({ mode: mode & PERMISSIONS }),
    chown: async (_, path: string, uid: number, gid: number) =>
      (await files.find(path)).setAttributes({
        ...(uid !== SAME_ID && { uid }),
        ...(gid !== SAME_ID && { gid }),
      }),
    async utimens(_, path: string, aSeconds: bigint, aFraction: number, mSeconds: bigint, mFraction: number) {
      const now = BigInt(Date.now()) * 1_000_000n;
      const time = (seconds: bigint, fraction: number): bigint =>
        fraction === UTIME_NOW ? now : seconds * NANOSECONDS + BigInt(fraction);
      await (
        await files.find(path)
      ).setAttributes({
        ...(aFraction !== UTIME_OMIT && { atime: time(aSeconds, aFraction) }),
        ...(mFraction !== UTIME_OMIT && { mtime: time(mSeconds, mFraction) }),
      });
    },
    truncate: async (_, path: string, low: number, high: number) =>
      (await files.find(path)).truncate(wide(low, high)),
    readlink: async (_, path: string) => [await (await files.find(path)).readLink()],
    ...nameOperations(filesystem, files),
    ...fileOperations(filesystem, files),
    ...directoryOperations(files),
    ...xattrOperations(files),
  };
}

function nameOperations(filesystem: Filesystem, files: OpenFiles): Operations {
  return {
    mknod: (call, path: string, mode: number, rdev: number) =>
      filesystem.makeNode(decodeName(path), { uid: call.uid, gid: call.gid, mode, rdev }),
    mkdir: (call, path: string, mode: number) =>
      filesystem.makeDirectory(decodeName(path), newNode(call, mode)),
    symlink: ({ uid, gid }, target: string, path: string) =>
      filesystem.makeSymlink(decodeName(path), Buffer.from(target, 'latin1'), { uid, gid }),
    link: (): Promise<void> => Promise.reject(new FsError('EPERM')),
    unlink: (_, path: string) => filesystem.unlink(decodeName(path)),
    rmdir: (_, path: string) => filesystem.removeDirectory(decodeName(path)),
    async rename({ flags: purpose }, from: string, to: string): Promise<void> {
      if (purpose === RenamePurpose.byUser) await filesystem.rename(decodeName(from), decodeName(to));
      else if (purpose === RenamePurpose.park) files.park(from);
      // A file that is being replaced keeps its name until the user's rename, which comes next, takes it.
      else await files.hide(from, to, purpose === RenamePurpose.hideUnlinked);
    },
  };
}

function fileOperations(filesystem: Filesystem, files: OpenFiles): Operations {
  return {
    async create(call, path: string, mode: number) {
      try {
        return [await files.addFile(await filesystem.create(decodeName(path), newNode(call, mode)))];
      } catch (error) {
        // Someone else just made it. Opening it here would skip the kernel's check of its permissions.
        throw hasCode(error, 'EEXIST') && !(call.flags & O_EXCL) ? new StaleNameError() : error;
      }
    },
    async open({ flags }, path: string) {
      const options = {
        write: (flags & (O_WRONLY | O_RDWR | O_TRUNC)) !== 0,
        truncate: (flags & O_TRUNC) !== 0,
      };
      return [await files.addFile(await (await files.find(path)).open(options))];
    },
    read: ({ handle }, ...[, , target, , low, high]: Transfer) =>
      files.file(handle).read(target, wide(low, high)),
    async write({ handle }, ...[, , data, length, low, high]: Transfer) {
      await files.file(handle).write(data, wide(low, high));
      return length;
    },
    ftruncate: ({ handle }, ...[, , low, high]: [string, number, number, number]) =>
      files.file(handle).truncate(wide(low, high)),
    flush: ({ handle }) => files.file(handle).flush(),
    fsync: ({ handle }) => files.file(handle).node.fsync(),
    release: ({ handle }) => files.closeFile(handle),
  };
}

type Transfer = [path: string, handle: number, buffer: Buffer, length: number, low: number, high: number];

function directoryOperations(files: OpenFiles): Operations {
  return {
    async opendir(_, path: string) {
      const node = await files.find(path);
      const parent = await (await files.find(dirname(path))).stat();
      return [files.addDirectory({ node, parentIno: parent.ino })];
    },
    async readdir({ handle }) {
      const { node, parentIno } = files.directory(handle);
      return listingReply([
        { name: '.', ino: (await node.stat()).ino, type: S_IFDIR },
        { name: '..', ino: parentIno, type: S_IFDIR },
        ...(await node.list()),
      ]);
    },
    fsyncdir: ({ handle }) => files.directory(handle).node.fsync(),
    releasedir({ handle }) {
      files.closeDirectory(handle);
      return Promise.resolve();
    },
  };
}

// The kernel asks for security.capability at every write, so this refusal is made once.
const noSuchXattr = new FsError('ENODATA');

function xattrOperations(files: OpenFiles): Operations {
  return {
    async getxattr(_, path: string, name: string, target: Buffer) {
      const value = name.startsWith('user.')
        ? (await files.find(path)).getXattr(decodeName(name))
        : undefined;
      if (!value) throw noSuchXattr;
      return fill(target, value);
    },
    async listxattr(_, path: string, target: Buffer) {
      const names = (await files.find(path)).listXattrs();
      return fill(target, Buffer.from(names.map((name) => `${name}\0`).join('')));
    },
    async setxattr({ flags }, path: string, name: string, value: Buffer) {
      if (!name.startsWith('user.')) throw new FsError('ENOTSUP');
      const only = flags & XATTR_CREATE ? 'create' : flags & XATTR_REPLACE ? 'replace' : undefined;
      (await files.find(path)).setXattr(decodeName(name), Buffer.from(value), only);
    },
    async removexattr(_, path: string, name: string) {
      if (!name.startsWith('user.')) throw noSuchXattr;
      (await files.find(path)).removeXattr(decodeName(name));
    },
  };
}

/** An empty target asks only for the size. */
function fill(target: Buffer, value: Buffer): number {
  if (target.length > 0 && value.copy(target) < value.length) throw new FsError('ERANGE');
  return value.length;
}

function newNode({ uid, gid }: Call, mode: number): NewNode {
  return { uid, gid, mode: mode & PERMISSIONS };
}

function wide(low: number, high: number): number {
  return high * 2 ** 32 + low;
}
