import { hostname } from 'node:os';
import { extname } from 'node:path';
import { FsError } from '../core/errors.js';

const MAX_NAME_BYTES = 255;
/** FUSE refuses a whole listing that holds a longer name. Other programs may store up to this. */
const MAX_LISTED_NAME_BYTES = 1024;
const MAX_EXTENSION_BYTES = 16;
const LONE_SURROGATE = /\p{Surrogate}/u;

/** The name under which Tahoe-LAFS stores a spelling. */
export function storedName(spelling: string): string {
  return spelling.normalize('NFC');
}

/** Tahoe-LAFS allows any text as a name. What POSIX cannot express is kept, but never shown. */
export function isListable(name: string): boolean {
  if (name === '' || name === '.' || name === '..' || name.includes('/') || name.includes('\0')) return false;
  return !LONE_SURROGATE.test(name) && Buffer.byteLength(name) <= MAX_LISTED_NAME_BYTES;
}

export function isTooLong(name: string): boolean {
  return Buffer.byteLength(name) > MAX_NAME_BYTES;
}

export function checkNewName(spelling: string): void {
  if (LONE_SURROGATE.test(spelling)) throw new FsError('EILSEQ');
  if (isTooLong(spelling)) throw new FsError('ENAMETOOLONG');
  if (!isListable(spelling)) throw new FsError('EINVAL');
}

export function splitPath(path: string): string[] {
  return path.split('/').filter((part) => part !== '');
}

/** `name.conflict-HOST-TIME.ext`, shortened to fit, and numbered until it is free. */
export function conflictName(spelling: string, time: Date, isTaken: (name: string) => boolean): string {
  const extension = Buffer.byteLength(extname(spelling)) <= MAX_EXTENSION_BYTES ? extname(spelling) : '';
  const stem = Array.from(spelling.slice(0, spelling.length - extension.length));
  const host = hostname()
    .replace(/\..*/s, '')
    .replace(/[^\w-]/g, '_');
  const stamp = time.toISOString().replace(/[-:]|\.\d+/g, '');
  for (let attempt = 1; ; attempt++) {
    const suffix = `.conflict-${host}-${stamp}${attempt > 1 ? `-${attempt}` : ''}${extension}`;
    while (isTooLong(stem.join('') + suffix)) stem.pop();
    const candidate = stem.join('') + suffix;
    if (!isTaken(storedName(candidate))) return candidate;
  }
}
