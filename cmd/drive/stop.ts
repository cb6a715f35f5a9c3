import type { Command } from 'commander';
import { describeUnsent, showingUploads } from '../cli/grid-wait.js';
import { examples, nodeDirectoryOf } from '../cli/program.js';
import { print, printNotice } from '../cli/terminal.js';
import { STOP_GRACE_SECONDS } from '../daemon/control/methods.js';
import { stopDaemon } from '../daemon/stop.js';

export function addStop(program: Command): void {
  program
    .command('stop')
    .summary('unmount all drives and end the daemon')
    .description(
      `Unmount all drives, even those in use, give pending uploads ${STOP_GRACE_SECONDS} s, and end the daemon. ` +
        'What is left stays in the spool and is uploaded when the daemon next runs.',
    )
    .addHelpText('after', examples('tahoe-drive sync && tahoe-drive stop'))
    .action(async (_options: object, command: Command) => {
      const result = await stopDaemon(nodeDirectoryOf(command), { onlyIfIdle: false }, showingUploads());
      print(result ? 'Stopped.' : 'The daemon is not running.');
      if (!result || result.outcome === 'synced') return;
      printNotice(`Warning: ${describeUnsent(result.backlog)}; "tahoe-drive sync" goes on uploading`);
    });
}
