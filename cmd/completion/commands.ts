import { text } from 'node:stream/consumers';
import { Argument } from 'commander';
import type { Command } from 'commander';
import { examples } from '../cli/program.js';
import { print } from '../cli/terminal.js';
import { SCRIPTS } from './scripts.js';

export function addCompletion(program: Command): void {
  program
    .command('completion')
    .summary('print a script that makes a shell complete commands, flags and aliases')
    .description('Print a script that makes a shell complete commands, flags and aliases.')
    .addArgument(new Argument('<SHELL>', 'the shell').choices(Object.keys(SCRIPTS)))
    .addHelpText(
      'after',
      examples(
        `${program.name()} completion bash > ~/.local/share/bash-completion/completions/${program.name()}`,
        `${program.name()} completion fish > ~/.config/fish/completions/${program.name()}.fish`,
      ),
    )
    .action((shell: keyof typeof SCRIPTS) => print(...SCRIPTS[shell](program.name()).split('\n')));
  program.command('complete-line', { hidden: true }).action(async () => {
    const { complete } = await import('./complete.js');
    const { files, words } = await complete(program, (await text(process.stdin)).replace(/\n$/, ''));
    print(files ? 'files' : 'words', ...words);
  });
}
