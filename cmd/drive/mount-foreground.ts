import { requireSynced, showingUploads } from '../cli/grid-wait.js';
import { onStopSignal } from '../cli/signals.js';
import { printNotice } from '../cli/terminal.js';
import { callDaemon } from '../daemon/control/client.js';
import { askDaemon } from '../daemon/launch.js';
import { stopDaemon } from '../daemon/stop.js';

/**
 * Stays with a mount until it ends, then waits for its uploads. The daemon is always a process of its own,
 * so that mounts which others add to it outlive this command.
 */
export async function stayWithMount(
  nodeDirectory: string,
  mountpoint: string,
  ownsDaemon: boolean,
): Promise<void> {
  const held = callDaemon(
    nodeDirectory,
    'holdMount',
    { mountpoint },
    { onProgress: printNotice, silenceSeconds: Infinity },
  );
  const restoreSignals = onStopSignal(() => {
    restoreSignals();
    // `held` tells how this went: a daemon that cannot be asked is stopping or gone.
    callDaemon(nodeDirectory, 'releaseMount', { mountpoint }).catch(() => undefined);
  });
  const { lastWait } = await held.finally(restoreSignals);

  const result = lastWait ?? (await askDaemon(nodeDirectory, 'sync', {}, showingUploads()));
  if (ownsDaemon && !lastWait && result.outcome === 'synced')
    await stopDaemon(nodeDirectory, { onlyIfIdle: true });
  requireSynced(result, 'unmounted, but ');
}
