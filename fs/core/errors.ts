import { TahoeError, hasCode, messageOf } from '../../grid/errors.js';

export type Errno =
  | 'E2BIG'
  | 'EACCES'
  | 'EBADF'
  | 'EBUSY'
  | 'EEXIST'
  | 'EFBIG'
  | 'EILSEQ'
  | 'EINVAL'
  | 'EIO'
  | 'EISDIR'
  | 'ELOOP'
  | 'ENAMETOOLONG'
  | 'ENODATA'
  | 'ENOENT'
  | 'ENOSPC'
  | 'ENOTDIR'
  | 'ENOTEMPTY'
  | 'ENOTSUP'
  | 'EPERM'
  | 'ERANGE'
  | 'EROFS';

/** How a filesystem call fails. Adapters answer any other error with EIO. */
export class FsError extends TahoeError {
  constructor(
    readonly code: Errno,
    message: string = code,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export const DISK_FULL = "this machine's disk is full; make room where the node directory is";

export function isDiskFull(error: unknown): boolean {
  return hasCode(error, 'ENOSPC', 'EDQUOT');
}

export function isSystemError(error: unknown): boolean {
  return error instanceof Error && 'syscall' in error;
}

/** A failure of this machine's disk, as the caller of a filesystem call should see it. */
export function diskError(cause: unknown): FsError {
  if (cause instanceof FsError) return cause;
  if (isDiskFull(cause)) {
    return new FsError('ENOSPC', DISK_FULL, { cause });
  }
  const prefix = isSystemError(cause) ? "this machine's disk failed: " : '';
  return new FsError('EIO', prefix + messageOf(cause), { cause });
}
