import type { Command } from 'commander';
import { UsageError } from '../cli/exit.js';
import { examples } from '../cli/program.js';
import { gatewayCommand } from '../gateway/flags.js';
import type { ForgetFlags } from './forget.js';

const TARGET = ['<ALIAS:PATH>', 'the directory that backup was given, or its cap'] as const;

function keepOption(rule: string, description: string): [string, string, (text: string) => number] {
  const parse = (text: string): number => {
    if (/^\d{1,9}$/.test(text)) return Number(text);
    throw new UsageError(`--keep-${rule} takes a whole number, such as 7`);
  };
  return [`--keep-${rule} <N>`, description, parse];
}

export function addSnapshotCommands(program: Command): void {
  gatewayCommand(program, 'snapshots')
    .summary('list the snapshots of a backup')
    .description('Print the name of each snapshot, oldest first. A name is a time in UTC.')
    .argument(...TARGET)
    .option('--json', 'print JSON')
    .addHelpText('after', examples('tahoe-drive snapshots tahoe:Backups/home'))
    .action(async (target: string, { json }: { json?: true }, command: Command) => {
      const { printSnapshots } = await import('./snapshots.js');
      await printSnapshots(command, target, json ?? false);
    });

  gatewayCommand(program, 'diff')
    .summary('show what changed between two snapshots')
    .description(
      'Print each path that was added (+) or removed (-), or has other content (M), another type (T) or only other attributes (U).',
    )
    .argument('<OLD>', 'a snapshot, or a path in one')
    .argument('<NEW>', 'another')
    .option('--json', 'print a line of JSON for each')
    .addHelpText(
      'after',
      examples('tahoe-drive diff tahoe:Backups/2026-03-01_02:00:00Z tahoe:Backups/Latest'),
    )
    .action(async (old: string, young: string, { json }: { json?: true }, command: Command) => {
      const { printDifferences } = await import('./diff.js');
      await printDifferences(command, old, young, json ?? false);
    });

  gatewayCommand(program, 'restore')
    .summary('bring back a snapshot, or a part of one')
    .description('Write a snapshot into DEST, with its symlinks, modes, owners, times and xattrs.')
    .argument('<SNAPSHOT>', "ALIAS:PATH/Latest[/SUBPATH], or that with a snapshot's name for Latest")
    .argument('<DEST>', 'the local directory to fill, or the name for a single file')
    .option('--overwrite', 'replace files that exist')
    .addHelpText(
      'after',
      examples(
        'tahoe-drive restore tahoe:Backups/Latest ~/restored',
        'tahoe-drive restore --overwrite tahoe:Backups/Latest/notes.txt ~',
      ),
    )
    .action(async (from: string, to: string, { overwrite }: { overwrite?: true }, command: Command) => {
      const { restore } = await import('./restore.js');
      await restore(command, from, to, overwrite ?? false);
    });

  gatewayCommand(program, 'forget')
    .summary('remove old snapshots')
    .description('Unlink the snapshots that no --keep flag keeps. The newest always stays.')
    .argument(...TARGET)
    .option(...keepOption('last', 'keep the N newest snapshots'))
    .option(...keepOption('daily', 'keep the newest of each of the last N days that have one'))
    .option(...keepOption('weekly', 'the same for weeks, which start on Monday'))
    .option(...keepOption('monthly', 'the same for months'))
    .option(...keepOption('yearly', 'the same for years'))
    .option('--dry-run', 'show what would go, and remove nothing')
    .addHelpText('after', examples('tahoe-drive forget tahoe:Backups --keep-daily 7 --keep-monthly 12'))
    .action(async (target: string, flags: ForgetFlags, command: Command) => {
      const { forget } = await import('./forget.js');
      await forget(command, target, flags);
    });
}
