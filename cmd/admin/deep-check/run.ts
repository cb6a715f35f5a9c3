import type { DeepCheckProgress } from '../../../grid/health/deep/summary.js';
import { EXIT } from '../../cli/exit.js';
import { onStopSignal } from '../../cli/signals.js';
import { clearProgress, print, printJson, printNotice, showProgress } from '../../cli/terminal.js';
import { askDaemon } from '../../daemon/launch.js';
import { requireNode } from '../../daemon/node-check.js';
import { describePending } from '../../text/amounts.js';
import { findPlaces } from './places.js';
import { progressLine, summaryLines } from './text.js';

export interface DeepCheckFlags {
  readonly verify?: boolean;
  readonly repair?: boolean;
  readonly json?: boolean;
}

const EXIT_CODES = { healthy: EXIT.ok, degraded: EXIT.degraded, lost: EXIT.lost };

export async function runDeepCheck(
  nodeDirectory: string,
  path: string | undefined,
  { verify = false, repair = false, json }: DeepCheckFlags,
): Promise<void> {
  await requireNode(nodeDirectory);
  const places = await findPlaces(nodeDirectory, path);
  let isFirst = true;
  const onProgress = (progress: DeepCheckProgress): void => {
    if (isFirst && progress.resumed) printNotice('Resuming an interrupted deep-check.');
    isFirst = false;
    showProgress(progressLine(progress));
  };
  // The daemon cancels the check when this process has gone.
  const release = onStopSignal((signal) => {
    printNotice('Cancelled. The same command resumes the check.');
    release();
    process.kill(process.pid, signal);
  });
  const { summary, backlog } = await askDaemon(
    nodeDirectory,
    'deepCheck',
    { places, verify, repair },
    { onProgress },
  )
    .finally(release)
    .finally(clearProgress);
  if (json) printJson({ ...summary, startedAt: new Date(summary.startedAt).toISOString() });
  else print(...summaryLines(summary, repair));
  if (backlog.pendingChanges > 0)
    printNotice(`Not on the grid yet, and so not checked: ${describePending(backlog)}`);
  process.exitCode = EXIT_CODES[summary.condition];
}
