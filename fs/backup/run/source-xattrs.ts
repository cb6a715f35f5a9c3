import { isUtf8 } from 'node:buffer';
import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';
import koffi from 'koffi';
import { NO_XATTRS } from '../../tree/attributes.js';
import { SourceError } from './source-file.js';

// Node has no calls for xattrs, and the packages that add them take only paths that are text.

/** Linux's limit for a value, and for the list of names. */
const MAX_BYTES = 64 * 1024;
const NUL = Buffer.of(0);
const { ENOTSUP, ENODATA, ENOENT } = constants.errno;

const libc = koffi.load(null);
const listNames = libc.func('long llistxattr(const void *path, void *list, size_t size)') as (
  path: Buffer,
  list: Buffer,
  size: number,
) => number;
const getValue = libc.func(
  'long lgetxattr(const void *path, const char *name, void *value, size_t size)',
) as (path: Buffer, name: string, value: Buffer, size: number) => number;
const scratch = Buffer.alloc(MAX_BYTES);

/** Undefined when the filesystem has no xattrs, or the xattr or its file has just been removed. */
function answerOf(length: number): Buffer | undefined {
  if (length >= 0) return Buffer.from(scratch.subarray(0, length));
  const errno = koffi.errno();
  if ([ENOTSUP, ENODATA, ENOENT].includes(errno)) return undefined;
  throw new SourceError(`its xattrs cannot be read (${getSystemErrorName(-errno)})`);
}

/** Those of a symlink itself, not of its target. */
export function readXattrs(path: Buffer): ReadonlyMap<string, Buffer> {
  const terminated = Buffer.concat([path, NUL]);
  const length = listNames(terminated, scratch, MAX_BYTES);
  const names = length !== 0 && answerOf(length);
  if (!names) return NO_XATTRS;
  if (!isUtf8(names)) throw new SourceError('the name of one of its xattrs is not UTF-8');
  const xattrs = new Map<string, Buffer>();
  for (const name of names.toString().split('\0').slice(0, -1)) {
    const value = answerOf(getValue(terminated, name, scratch, MAX_BYTES));
    if (value) xattrs.set(name, value);
  }
  return xattrs;
}
