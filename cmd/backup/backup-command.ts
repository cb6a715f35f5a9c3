import type { Command } from 'commander';
import { examples } from '../cli/program.js';
import { gatewayCommand } from '../gateway/flags.js';

export interface BackupFlags {
  readonly exclude?: string[];
  readonly excludeFromUtf8?: string[];
  readonly excludeVcs?: boolean;
  readonly excludeCaches?: boolean;
  readonly oneFileSystem?: boolean;
  readonly ignoreTimestamps?: boolean;
  readonly compress?: boolean;
  readonly allowEmpty?: boolean;
  readonly dryRun?: boolean;
  readonly verbose?: boolean;
  readonly json?: boolean;
}

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function addBackup(program: Command): void {
  gatewayCommand(program, 'backup')
    .summary('store a snapshot of a local directory')
    .description(
      'Store a snapshot of SOURCE as PATH/Archives/TIMESTAMP and PATH/Latest, uploading only what has changed. ' +
        'Exits 0 when it is complete, 2 when files were skipped, 1 without a snapshot, ' +
        'and 75 when another backup to PATH is running. With --quiet it prints only problems.',
    )
    .argument('<SOURCE>', 'a local directory')
    .argument('<ALIAS:PATH>', 'where its snapshots go')
    .option('--exclude <PATTERN>', 'leave out what matches this glob; may be repeated', collect)
    .option('--exclude-from-utf-8 <FILE>', 'read such patterns from a file, one a line', collect)
    .option('--exclude-vcs', 'leave out the files of version control systems, such as .git')
    .option('--exclude-caches', 'leave out the contents of directories that have a CACHEDIR.TAG')
    .option('--one-file-system', 'leave out the contents of other filesystems')
    .option('--ignore-timestamps', 'read every file, even if it seems unchanged')
    .option('--compress', 'store files that shrink as zstd streams')
    .option('--allow-empty', 'accept a source that has no files any more')
    .option('--dry-run', 'list what would be uploaded, and store nothing')
    .option('-v, --verbose', 'print a line for each file and directory')
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('tahoe-drive backup --quiet --exclude-caches ~/Documents tahoe:backups'))
    .action(async (source: string, target: string, flags: BackupFlags, command: Command) => {
      const { backUp } = await import('./backup.js');
      await backUp(command, source, target, flags);
    });
}
