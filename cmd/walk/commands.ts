import type { Command } from 'commander';
import { examples } from '../cli/program.js';
import { gatewayCommand } from '../gateway/flags.js';
import type { ManifestFlags } from './manifest.js';

const START = ['[ALIAS:PATH]', 'the directory to start from, or a cap (default: tahoe:)'] as const;

export function addManifest(program: Command): void {
  gatewayCommand(program, 'manifest')
    .summary('list every file and directory below a directory')
    .description('Print the cap and the path of everything that can be reached from a directory, once each.')
    .argument(...START)
    .option('-s, --storage-index', 'print only storage indexes')
    .option('--verify-cap', 'print only verify caps')
    .option('--repair-cap', 'print only repair caps')
    .option('-r, --raw', 'print a line of JSON for each')
    .addHelpText('after', examples('tahoe-drive manifest tahoe:Photos', 'tahoe-drive manifest --verify-cap'))
    .action(async (where: string | undefined, flags: ManifestFlags, command: Command) => {
      const { printManifest } = await import('./manifest.js');
      await printManifest(command, where ?? '', flags);
    });
}

export function addStats(program: Command): void {
  gatewayCommand(program, 'stats')
    .summary('count the files and directories below a directory')
    .description('Print the counts and sizes of everything that can be reached from a directory.')
    .argument(...START)
    .option('-r, --raw', 'print JSON')
    .addHelpText('after', examples('tahoe-drive stats tahoe:Photos'))
    .action(async (where: string | undefined, { raw }: { raw?: true }, command: Command) => {
      const { printStats } = await import('./stats.js');
      await printStats(command, where ?? '', raw ?? false);
    });
}
