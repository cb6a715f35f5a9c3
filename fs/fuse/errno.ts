import { constants } from 'node:os';
import { messageOf } from '../../grid/errors.js';
import { FsError } from '../core/errors.js';

const WARNINGS_PER_WINDOW = 10;
const WINDOW_MS = 60_000;

/** The name no longer means what the caller took it for. It is looked up again, and the call repeated. */
export class StaleNameError extends Error {}

/** Gives the errno for an error, and tells `warn` what an EIO stood for, at most ten times a minute. */
export function errorReporter(
  warn: (message: string) => void,
): (error: unknown, operation: string) => number {
  let windowEnd = 0;
  let count = 0;
  function report(message: string): void {
    if (performance.now() >= windowEnd) [windowEnd, count] = [performance.now() + WINDOW_MS, 0];
    if (++count < WARNINGS_PER_WINDOW) warn(message);
    else if (count === WARNINGS_PER_WINDOW) warn(`${message} (further errors in this minute are not shown)`);
  }
  return (error, operation) => {
    if (error instanceof StaleNameError) return constants.errno.ESTALE;
    const code = error instanceof FsError ? error.code : 'EIO';
    // No program hears how a release went.
    if (code === 'EIO' || operation === 'release') report(`${operation} failed: ${messageOf(error)}`);
    return constants.errno[code];
  };
}
