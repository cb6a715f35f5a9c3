import type { Command } from 'commander';
import { requireSynced, showingUploads, timeoutOption } from '../cli/grid-wait.js';
import type { TimeoutOption } from '../cli/grid-wait.js';
import { examples, nodeDirectoryOf } from '../cli/program.js';
import { STALL_SECONDS } from '../daemon/control/methods.js';
import { askDaemon } from '../daemon/launch.js';

export function addSync(program: Command): void {
  program
    .command('sync')
    .summary('wait until every change is on the grid')
    .description(
      'Wait until every change made so far is on the grid, and exit 0 only then. ' +
        `Without --timeout, gives up when uploads have failed for ${STALL_SECONDS} s with none getting through.`,
    )
    .addOption(timeoutOption())
    .addHelpText('after', examples('tahoe-drive sync --timeout 600'))
    .action(async ({ timeout }: TimeoutOption, command: Command) => {
      const params = { timeoutSeconds: timeout };
      requireSynced(await askDaemon(nodeDirectoryOf(command), 'sync', params, showingUploads(timeout)));
    });
}
