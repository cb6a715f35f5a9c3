import type { Command } from 'commander';
import { examples, nodeDirectoryOf } from '../cli/program.js';
import type { AddFlags } from './add-account.js';

export function addSftp(program: Command): void {
  const example = 'tahoe-drive sftp enable --listen 0.0.0.0:8022';
  const sftp = program
    .command('sftp')
    .description('turn the SFTP server on or off')
    .addHelpText('after', examples(example, 'tahoe-drive sftp disable'));
  sftp
    .command('enable')
    .summary('start the SFTP server, now and whenever the daemon runs')
    .description('Make a host key if there is none, start listening, and print the fingerprint of the key.')
    .option('--listen <HOST:PORT>', 'where to listen (default: as before, or 127.0.0.1:8022)')
    .addHelpText('after', examples(example))
    .action(async ({ listen }: { listen?: string }, command: Command) => {
      const { enableSftp } = await import('./switch.js');
      await enableSftp(nodeDirectoryOf(command), listen);
    });
  sftp
    .command('disable')
    .summary('stop the SFTP server')
    .description('Stop listening and end all sessions. The host key and the accounts stay.')
    .addHelpText('after', examples('tahoe-drive sftp disable'))
    .action(async (_flags: object, command: Command) => {
      const { disableSftp } = await import('./switch.js');
      await disableSftp(nodeDirectoryOf(command));
    });
}

export function addAccount(program: Command): void {
  const example = 'tahoe-drive account add alice --key ~/.ssh/id_ed25519.pub --root tahoe:';
  const account = program
    .command('account')
    .description('add, list or remove SFTP accounts')
    .addHelpText('after', examples(example, 'tahoe-drive account list'));
  account
    .command('add')
    .summary('add an account, or give one another key or a new password')
    .description('Add an SFTP account, or give one another key or a new password. It works at once.')
    .argument('<NAME>', 'the name to log in with')
    .option('--key <FILE.pub>', 'log in with the public keys in this file')
    .option('--password', 'log in with a password, read from a prompt or standard input')
    .option('--root <ALIAS:PATH|CAP>', 'the directory that the account sees (default: a new one)')
    .option('--read-only', 'let the account change nothing')
    .addHelpText(
      'after',
      examples(example, 'tahoe-drive account add guest --password --root tahoe:Photos --read-only'),
    )
    .action(async (name: string, flags: AddFlags, command: Command) => {
      const { addToAccount } = await import('./add-account.js');
      await addToAccount(nodeDirectoryOf(command), name, flags);
    });
  account
    .command('list')
    .summary('list the accounts')
    .description(
      'List each key and password of each account. Bad lines are reported, and no secret is shown.',
    )
    .option('--json', 'print one JSON object')
    .addHelpText('after', examples('tahoe-drive account list'))
    .action(async ({ json }: { json?: true }, command: Command) => {
      const { listAccounts } = await import('./list-accounts.js');
      await listAccounts(nodeDirectoryOf(command), json ?? false);
    });
  account
    .command('remove')
    .summary('remove an account and end its sessions')
    .description('Remove an account and end its sessions. Its files stay, under an alias.')
    .argument('<NAME>', 'the account')
    .addHelpText('after', examples('tahoe-drive account remove guest'))
    .action(async (name: string, _flags: object, command: Command) => {
      const { removeAccount } = await import('./remove-account.js');
      await removeAccount(nodeDirectoryOf(command), name);
    });
}
