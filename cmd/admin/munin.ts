import type { Command } from 'commander';
import { examples, nodeDirectoryOf } from '../cli/program.js';

export interface MuninFlags {
  readonly nodeUrl?: string;
}

export function addMunin(program: Command): void {
  program
    .command('munin')
    .summary('list, run or install the Munin plugins')
    .usage('[options] list | NAME [config] | install DIR')
    .description(
      '"list" prints the names of the plugins. A name prints that plugin\'s values, or with "config" its graph. ' +
        '"install DIR" writes a script for each plugin. A silent node gives U, and no daemon is started.',
    )
    .argument('<NAME>', 'list, install, or the name of a plugin')
    .argument('[ARGUMENT]', 'config, or the directory to install in')
    .option('-u, --node-url <URL>', "ask the node at this web address, not the node directory's")
    .addHelpText(
      'after',
      examples(
        'tahoe-admin munin tahoe_diskleft',
        'sudo tahoe-admin -d ~/.tahoe munin install /etc/munin/plugins',
      ),
    )
    .action(async (name: string, argument: string | undefined, flags: MuninFlags, command: Command) => {
      const { runMunin } = await import('./munin-run.js');
      await runMunin(nodeDirectoryOf(command), name, argument, flags);
    });
}
