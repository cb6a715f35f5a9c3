import type { Command } from 'commander';
import { askAboutPath } from '../cli/drive-path.js';
import { requireSynced, showingUploads, timeoutOption } from '../cli/grid-wait.js';
import type { TimeoutOption } from '../cli/grid-wait.js';
import { examples, nodeDirectoryOf } from '../cli/program.js';
import { print } from '../cli/terminal.js';
import { callDaemon } from '../daemon/control/client.js';

async function printCap(
  path: string,
  flags: TimeoutOption & { write?: true },
  command: Command,
): Promise<void> {
  const { write = false, timeout } = flags;
  const { cap, ...wait } = await askAboutPath(path, (place) =>
    callDaemon(
      nodeDirectoryOf(command),
      'cap',
      { ...place, write, timeoutSeconds: timeout },
      showingUploads(timeout),
    ),
  );
  requireSynced(wait, 'no cap yet: ');
  print(cap);
}

export function addCap(program: Command): void {
  program
    .command('cap')
    .summary('print the cap of a file or directory, to share it')
    .description(
      'Print the read cap of a file or directory in a mounted drive, once it is on the grid. ' +
        'Whoever has a cap can use it on the same grid, and it cannot be taken back.',
    )
    .argument('<PATH>', 'a path in a mounted drive; symlinks are followed')
    .option('--write', 'print the write cap of a directory or a mutable file')
    .addOption(timeoutOption())
    .addHelpText(
      'after',
      examples('tahoe-drive cap ~/TahoeDrive/Photos', 'tahoe-drive cap --write ~/TahoeDrive/Team'),
    )
    .action(printCap);
}
