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

/** A failure of this machine's disk, as the caller of a filesystem call should see it. */
export function diskError(cause: unknown): FsError {
  if (cause instanceof FsError) return cause;
  return new FsError(hasCode(cause, 'ENOSPC', 'EDQUOT') ? 'ENOSPC' : 'EIO', messageOf(cause), { cause });
}
