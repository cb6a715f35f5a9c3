import { ServerError, hasCode, messageOf } from '../../errors.js';
import { NoSpaceError } from '../errors.js';
import type { ServerIdentity } from '../server.js';

export function asServerError(error: unknown, { nickname }: ServerIdentity): ServerError {
  if (error instanceof ServerError) return error;
  if (hasCode(error, 'ENOSPC', 'EDQUOT')) {
    return new NoSpaceError(`the disk of ${nickname} is full; free some space on it`, { cause: error });
  }
  return new ServerError(`${nickname} cannot use its storage: ${messageOf(error)}`, { cause: error });
}
