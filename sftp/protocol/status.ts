import { FsError } from '../../fs/core/errors.js';
import type { Errno } from '../../fs/core/errors.js';

export interface Status {
  readonly code: number;
  readonly text: string;
}

const NO_SUCH_FILE = 2;
const PERMISSION_DENIED = 3;
const FAILURE = 4;
const BAD_MESSAGE = 5;
const UNSUPPORTED = 8;

export const SUCCESS: Status = { code: 0, text: 'Success' };
export const END_OF_FILE: Status = { code: 1, text: 'End of file' };
export const MALFORMED: Status = { code: BAD_MESSAGE, text: 'The packet is cut short' };

/** Version 3 has few codes. Errors share them as they do in OpenSSH, and the text tells them apart. */
const STATUSES: Record<Errno, readonly [code: number, text: string]> = {
  E2BIG: [FAILURE, 'Argument list too long'],
  EACCES: [PERMISSION_DENIED, 'Permission denied'],
  EBADF: [FAILURE, 'Bad file descriptor'],
  EBUSY: [FAILURE, 'Device or resource busy'],
  EEXIST: [FAILURE, 'File exists'],
  EFBIG: [FAILURE, 'File too large'],
  EILSEQ: [FAILURE, 'Names must be UTF-8'],
  EINVAL: [BAD_MESSAGE, 'Invalid argument'],
  EIO: [FAILURE, "Input/output error; the server's log has the cause"],
  EISDIR: [FAILURE, 'Is a directory'],
  ELOOP: [NO_SUCH_FILE, 'Too many levels of symbolic links'],
  ENAMETOOLONG: [BAD_MESSAGE, 'File name too long'],
  ENODATA: [FAILURE, 'No data available'],
  ENOENT: [NO_SUCH_FILE, 'No such file or directory'],
  ENOSPC: [FAILURE, 'No space left on device'],
  ENOTDIR: [NO_SUCH_FILE, 'Not a directory'],
  ENOTEMPTY: [FAILURE, 'Directory not empty'],
  ENOTSUP: [UNSUPPORTED, 'Operation not supported'],
  EPERM: [PERMISSION_DENIED, 'Operation not permitted'],
  ERANGE: [FAILURE, 'Numerical result out of range'],
  EROFS: [PERMISSION_DENIED, 'Read-only file system'],
};

/** Whether the cause is for the operator. Its message may name the server's own files. */
export function isFault(error: unknown): boolean {
  return !(error instanceof FsError) || error.code === 'EIO';
}

export function statusOf(error: unknown): Status {
  const known = error instanceof FsError && !isFault(error) ? error : new FsError('EIO');
  const [code, text] = STATUSES[known.code];
  return { code, text: known.message === known.code ? text : `${text}: ${known.message}` };
}
