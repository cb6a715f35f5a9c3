import { readdir, realpath } from 'node:fs/promises';
import { join } from 'node:path';
import { TahoeError } from '../../../grid/errors.js';
import { listMounts } from '../../fuse/fusermount.js';

/** What a backup writes to, below the node directory. */
const GROWING = ['cache', 'grid', 'storage', 'logs', 'private/spool'];
/** The backup database and its companions, and the daemon's sockets. */
const PRIVATE_STATE = /^(\.?backup|[^/]*\.sock$)/;

const asBytes = (path: string): string => Buffer.from(path).toString('latin1');
const isWithin = (path: string, directory: string): boolean => `${path}/`.startsWith(join(directory, '/'));

/** Says which real paths a backup must leave out, or it would store its own output, and more each time. */
export async function findOwnPaths(
  nodeDirectory: string,
  source: string,
): Promise<(path: Buffer) => boolean> {
  const real = (...names: string[]): Promise<string> => {
    const path = join(nodeDirectory, ...names);
    return realpath(path).catch(() => path);
  };
  // A store may have been moved to another disk, with a link left in its place.
  const stores = await readdir(join(nodeDirectory, 'grid')).catch(() => []);
  const parts = [...GROWING, ...stores.flatMap((store) => [`grid/${store}`, `grid/${store}/storage`])];
  const growing = await Promise.all(parts.map((part) => real(part)));
  const drives = (await listMounts()).filter(({ isDrive }) => isDrive).map(({ path }) => path);
  if (drives.some((drive) => isWithin(source, drive))) {
    throw new TahoeError(`${source} is in a drive, so it is on a grid already; "cp -r" copies it there`);
  }
  if (growing.some((path) => isWithin(source, path))) {
    throw new TahoeError(`${source} is written by the backup itself; choose another source`);
  }
  const own = new Set([...growing, ...drives].map(asBytes));
  const state = asBytes(`${await real('private')}/`);
  return (bytes) => {
    const path = bytes.toString('latin1');
    return own.has(path) || (path.startsWith(state) && PRIVATE_STATE.test(path.slice(state.length)));
  };
}
