import type { Command } from 'commander';
import { examples } from '../cli/program.js';
import { gatewayCommand } from '../gateway/flags.js';
import type { CheckFlags } from './flags.js';

function checkCommand(program: Command, name: string): Command {
  return gatewayCommand(program, name)
    .argument('[ALIAS:PATH...]', 'what to check, or a cap (default: tahoe:)')
    .option('--verify', 'read every block, instead of asking the servers what they hold')
    .option('--repair', 'rebuild missing and corrupt shares')
    .option('--add-lease', 'add or renew a lease on every share')
    .option('--raw', 'print JSON');
}

const orDefault = (places: string[]): string[] => (places.length > 0 ? places : ['']);

export function addCheck(program: Command): void {
  checkCommand(program, 'check')
    .summary('check the shares of a file or a directory')
    .description('Count the shares of a file or a directory. Exits 0 whatever its health.')
    .addHelpText('after', examples('tahoe-drive check --verify tahoe:report.pdf'))
    .action(async (places: string[], flags: CheckFlags, command: Command) => {
      const { printCheck } = await import('./check.js');
      for (const where of orDefault(places)) await printCheck(command, where, flags);
    });
}

export function addDeepCheck(program: Command): void {
  checkCommand(program, 'deep-check')
    .summary('check every file and directory below a directory')
    .description(
      'Check everything that can be reached from a directory. Exits 0 whatever the health of its files; ' +
        'the exit status of "tahoe-admin deep-check" tells that.',
    )
    .option('-v, --verbose', 'print a line for each')
    .addHelpText('after', examples('tahoe-drive deep-check --repair --add-lease tahoe:'))
    .action(async (places: string[], flags: CheckFlags, command: Command) => {
      const { printDeepChecks } = await import('./deep-check.js');
      await printDeepChecks(command, orDefault(places), flags);
    });
}
