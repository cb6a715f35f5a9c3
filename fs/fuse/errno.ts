import { constants } from 'node:os';
import { messageOf } from '../../grid/errors.js';
import { FsError } from '../core/errors.js';
import { limitWarnings } from '../core/warnings.js';

/** The name no longer means what the caller took it for. It is looked up again, and the call repeated. */
export class StaleNameError extends Error {}

/** Gives the errno for an error, and tells `warn` what an EIO stood for, at most ten times a minute. */
export function errorReporter(
  warn: (message: string) => void,
): (error: unknown, operation: string) => number {
  const report = limitWarnings(warn);
  return (error, operation) => {
    if (error instanceof StaleNameError) return constants.errno.ESTALE;
    const code = error instanceof FsError ? error.code : 'EIO';
    // No program hears how a release went.
    if (code === 'EIO' || operation === 'release') report(`${operation} failed: ${messageOf(error)}`);
    return constants.errno[code];
  };
}
