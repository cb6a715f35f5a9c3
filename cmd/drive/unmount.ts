import type { Command } from 'commander';
import { resolveMountpoint } from '../../fs/fuse/mountpoint.js';
import { requireSynced, showingUploads, timeoutOption } from '../cli/grid-wait.js';
import type { TimeoutOption } from '../cli/grid-wait.js';
import { examples, localPath, nodeDirectoryOf } from '../cli/program.js';
import { askDaemon } from '../daemon/launch.js';

export function addUnmount(program: Command): void {
  program
    .command('unmount')
    .summary('unmount a drive and wait until all is on the grid')
    .description('Unmount a drive, then wait as "sync" does. A drive that is in use stays mounted.')
    .argument('<MOUNTPOINT>', 'where the drive is mounted')
    .addOption(timeoutOption())
    .addHelpText('after', examples('tahoe-drive unmount ~/TahoeDrive'))
    .action(async (path: string, { timeout }: TimeoutOption, command: Command) => {
      const mountpoint = await resolveMountpoint(localPath(path, 'mount point'));
      const params = { mountpoint, timeoutSeconds: timeout };
      const result = await askDaemon(nodeDirectoryOf(command), 'unmount', params, showingUploads(timeout));
      requireSynced(result, 'unmounted, but ');
    });
}
