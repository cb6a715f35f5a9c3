import { Option } from 'commander';
import type { Command } from 'commander';
import { UsageError } from '../cli/exit.js';
import { examples } from '../cli/program.js';
import { gatewayCommand } from '../gateway/flags.js';
import type { Session } from '../gateway/session.js';
import type { ListAliasesFlags } from './aliases.js';
import type { CopyFlags } from './cp.js';
import type { ListFlags } from './ls.js';
import type { PutFlags } from './put.js';
import type { WebopenFlags } from './webopen.js';

const PATH = '[ALIAS:]PATH, CAP[/PATH], or - for a cap on standard input';

async function sessionOf(command: Command): Promise<Session> {
  return (await import('../gateway/session.js')).openSession(command);
}

function formatOption(...formats: string[]): Option {
  const choices = formats.join(', ');
  return new Option('--format <FORMAT>', `one of ${choices}`).argParser((text) => {
    if (formats.includes(text.toUpperCase())) return text.toUpperCase();
    throw new UsageError(`--format takes one of ${choices}`);
  });
}

function define(program: Command, name: string, description: string, ...uses: string[]): Command {
  return gatewayCommand(program, name)
    .description(description)
    .addHelpText('after', examples(...uses.map((use) => `tahoe-drive ${name} ${use}`.trim())));
}

function addAliasCommands(program: Command): void {
  define(program, 'create-alias', 'make a directory on the grid, and an alias for it', 'photos')
    .argument('<ALIAS>', 'the name, with or without its colon')
    .action(async (alias: string, _flags: object, command: Command) => {
      await (await import('./aliases.js')).createAlias(await sessionOf(command), alias);
    });
  define(program, 'add-alias', 'add an alias for a directory that exists', 'team - < team.cap')
    .argument('<ALIAS>', 'the name, with or without its colon')
    .argument('<DIRCAP>', 'its cap, or - to read that from standard input')
    .action(async (alias: string, cap: string, _flags: object, command: Command) => {
      await (await import('./aliases.js')).addAliasFor(await sessionOf(command), alias, cap);
    });
  define(program, 'list-aliases', 'print the aliases and their caps', '--readonly-uri')
    .option('--readonly-uri', 'print read caps')
    .option('--json', 'print one JSON object')
    .action(async (flags: ListAliasesFlags, command: Command) => {
      await (await import('./aliases.js')).listAliases(await sessionOf(command), flags);
    });
}

function addDirectoryCommands(program: Command): void {
  define(program, 'ls', 'list a directory on the grid', '-l tahoe:Photos', '- < shared.cap')
    .argument('[PATH]', `${PATH} (default: tahoe:)`)
    .option('-l, --long', 'show type, rights, size and the time of linking')
    .option('--uri', 'show the strongest cap of each entry')
    .option('--readonly-uri', 'show the read cap of each entry')
    .option('-F, --classify', 'put / after directories and * after writable mutable files')
    .option('--json', "print the gateway's JSON")
    .action(async (path: string | undefined, flags: ListFlags, command: Command) => {
      await (await import('./ls.js')).list(await sessionOf(command), path ?? '', flags);
    });
  define(program, 'mkdir', 'make a directory on the grid, and print its cap', 'tahoe:Photos/2026')
    .argument('[PATH]', `${PATH} (default: link it nowhere)`)
    .addOption(formatOption('SDMF', 'MDMF'))
    .action(async (path: string | undefined, { format }: { format?: string }, command: Command) => {
      await (await import('./mkdir.js')).mkdir(await sessionOf(command), path, format);
    });
  for (const [name, verb, description] of [
    ['mv', 'move', 'move or rename on the grid'],
    ['ln', 'link', 'give a file or directory on the grid another name'],
  ] as const) {
    define(program, name, description, 'tahoe:draft.txt tahoe:final.txt', 'tahoe:notes.txt team:docs/')
      .argument('<FROM>', PATH)
      .argument('<TO>', 'the new path; with a slash at its end, the directory to put it in')
      .action(async (from: string, to: string, _flags: object, command: Command) => {
        await (await import('./mv.js'))[verb](await sessionOf(command), from, to);
      });
  }
  define(program, 'unlink', 'remove a name from a directory on the grid', 'tahoe:old.txt')
    .alias('rm')
    .argument('<PATH>', `${PATH}; a directory goes with all that is in it`)
    .action(async (path: string, _flags: object, command: Command) => {
      await (await import('./unlink.js')).unlink(await sessionOf(command), path);
    });
  define(program, 'webopen', 'show a file or directory of the grid in a browser', 'tahoe:Photos')
    .argument('[PATH]', `${PATH} (default: the welcome page)`)
    .option('-i, --info', 'show the page of details')
    .option('--print', 'print the URL, which holds the cap, and start no browser')
    .action(async (path: string | undefined, flags: WebopenFlags, command: Command) => {
      await (await import('./webopen.js')).webopen(await sessionOf(command), path, flags);
    });
}

function addTransferCommands(program: Command): void {
  define(program, 'put', 'upload a file, and print its cap', 'notes.txt tahoe:notes.txt', '< notes.txt')
    .argument('[LOCAL]', 'the file, or - for standard input (the default)')
    .argument('[REMOTE]', `${PATH}; a mutable file there is changed in place (default: link it nowhere)`)
    .option('-m, --mutable', 'make a mutable file, as --format=SDMF does')
    .addOption(formatOption('CHK', 'SDMF', 'MDMF'))
    .option('--private-key-path <FILE>', 'sign a new mutable file with this RSA-2048 key; never reuse one')
    .action(
      async (local: string | undefined, remote: string | undefined, flags: PutFlags, command: Command) => {
        await (await import('./put.js')).put(await sessionOf(command), local ?? '-', remote, flags);
      },
    );
  define(program, 'get', 'download a file', 'tahoe:notes.txt', '- photo.jpg < photo.cap')
    .argument('<REMOTE>', PATH)
    .argument('[LOCAL]', 'the file to write, or - for standard output (the default)')
    .action(async (remote: string, local: string | undefined, _flags: object, command: Command) => {
      await (await import('./get.js')).get(await sessionOf(command), remote, local ?? '-');
    });
  define(program, 'cp', 'copy to, from or within the grid', '-r ~/Photos tahoe:', 'tahoe:notes.txt .')
    .usage('[options] FROM... TO')
    .argument('<PATH...>', 'ALIAS:[PATH], CAP[/PATH], - for a cap on standard input, or a local path')
    .option('-r, --recursive', 'copy directories')
    .option('-v, --verbose', 'name each file on standard error')
    .option('--caps-only', 'write the read cap of each file to the local file, in place of its content')
    .action(async (paths: string[], flags: CopyFlags, command: Command) => {
      await (await import('./cp.js')).copy(await sessionOf(command), paths, flags);
    });
}

export function addFileCommands(program: Command): void {
  for (const add of [addAliasCommands, addDirectoryCommands, addTransferCommands]) add(program);
}
