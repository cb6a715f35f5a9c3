// The program that a command starts in the background: node detached.js NODEDIR
import { messageOf } from '../../grid/errors.js';
import { exitCodeOf, isExpected } from '../cli/exit.js';
import { AlreadyRunningError, runDaemon } from './daemon.js';
import type { StartReport } from './launch.js';

/** Never fails: the daemon goes on when the command that started it has gone. */
function report(message: StartReport): Promise<unknown> {
  return new Promise((resolve) => process.send?.(message, resolve) ?? resolve(undefined));
}

try {
  await runDaemon(process.argv[2] ?? '', { onReady: () => void report({ state: 'ready' }) });
} catch (error) {
  await report(
    error instanceof AlreadyRunningError
      ? { state: 'locked' }
      : { state: 'failed', message: messageOf(error), bug: !isExpected(error) },
  );
  process.exitCode = exitCodeOf(error);
}
process.exit();
