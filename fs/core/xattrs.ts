import { FsError } from './errors.js';

// Xattrs live in the directory, which every reader fetches whole.
const MAX_NAME_BYTES = 255;
const MAX_VALUE_BYTES = 64 << 10;
const MAX_BYTES_PER_FILE = 128 << 10;

type Xattrs = ReadonlyMap<string, Buffer>;

export function withXattr(
  xattrs: Xattrs,
  name: string,
  value: Uint8Array,
  only?: 'create' | 'replace',
): Xattrs {
  if (!name.startsWith('user.')) throw new FsError('ENOTSUP');
  if (name === 'user.' || name.includes('\0')) throw new FsError('EINVAL');
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) throw new FsError('ERANGE');
  if (value.length > MAX_VALUE_BYTES) throw new FsError('E2BIG');
  if (only === 'create' && xattrs.has(name)) throw new FsError('EEXIST');
  if (only === 'replace' && !xattrs.has(name)) throw new FsError('ENODATA');
  const changed = new Map(xattrs).set(name, Buffer.from(value));
  let bytes = 0;
  for (const [key, { length }] of changed) bytes += Buffer.byteLength(key) + length;
  if (bytes > MAX_BYTES_PER_FILE) throw new FsError('ENOSPC');
  return changed;
}

export function withoutXattr(xattrs: Xattrs, name: string): Xattrs {
  const changed = new Map(xattrs);
  if (!changed.delete(name)) throw new FsError('ENODATA');
  return changed;
}
