import type { Command } from 'commander';
import { examples, localPath, nodeDirectoryOf, withTahoeExitCodes } from '../cli/program.js';
import type { DumpCapFlags } from './dump-cap.js';
import type { ShareFlags } from './share-text.js';

/** The program's own -d takes the flag wherever it stands. After `dump-cap` it means --client-dir. */
function clientDirectoryByShortFlag(command: Command): string | undefined {
  const words = process.argv.slice(process.argv.indexOf(command.name()));
  return words.some((word) => word.startsWith('-d')) ? nodeDirectoryOf(command) : undefined;
}

export function addDebug(program: Command): void {
  const dumpCapExample = 'tahoe-drive cap ~/TahoeDrive/notes.txt | tahoe-drive debug dump-cap -';
  const findExample = 'tahoe-drive debug find-shares 4vozh77tsrw7mdhnj7qvp5ky74 ~/.tahoe';
  const debug = withTahoeExitCodes(program.command('debug'))
    .description('look inside caps and shares')
    .addHelpText('after', examples(dumpCapExample, findExample));
  debug
    .command('dump-cap')
    .summary('print the parts of a cap')
    .description('Print the kind of a cap, its keys and storage index, and the secrets that follow from it.')
    .argument('<CAP>', 'a cap, or - to read it from standard input')
    .option('-n, --nodeid <ID>', "a storage server's tub id, for its write enabler and lease secrets")
    .option('-c, --client-secret <SECRET>', "a client's base secret, for its lease secrets")
    .option('-d, --client-dir <DIR>', 'a node directory, from which to read that secret')
    .addHelpText('after', examples(dumpCapExample))
    .action(async (cap: string, flags: DumpCapFlags, command: Command) => {
      const { dumpCap } = await import('./dump-cap.js');
      await dumpCap(cap, { clientDir: clientDirectoryByShortFlag(command), ...flags });
    });
  debug
    .command('dump-share')
    .summary('print what a share file holds')
    .description("Print a share's encoding, hashes, verify cap and leases. It is parsed, not verified.")
    .argument('<FILE>', 'a share file')
    .option('--offsets', 'also print where each section starts')
    .option('--leases-only', 'print only the leases of an immutable share')
    .addHelpText(
      'after',
      examples('tahoe-drive debug dump-share storage/shares/4v/4vozh77tsrw7mdhnj7qvp5ky74/0'),
    )
    .action(async (path: string, flags: ShareFlags) => {
      const { dumpShare } = await import('./dump-share.js');
      await dumpShare(path, flags);
    });
  debug
    .command('find-shares')
    .summary('list the share files of a storage index')
    .description('List the share files of a storage index in node directories and their embedded stores.')
    .argument('<STORAGE_INDEX>', 'as dump-cap prints it')
    .argument('[NODEDIR...]', 'where to look (default: this node)')
    .addHelpText('after', examples(findExample))
    .action(async (storageIndex: string, directories: string[], _flags: object, command: Command) => {
      const { findShares } = await import('./find-shares.js');
      const given = directories.map((directory) => localPath(directory, 'node directory'));
      await findShares(storageIndex, given.length > 0 ? given : [nodeDirectoryOf(command)]);
    });
}
