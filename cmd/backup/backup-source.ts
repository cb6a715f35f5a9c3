import { access, constants, realpath, stat } from 'node:fs/promises';
import { Excludes, VCS_PATTERNS, readExcludeFile } from '../../fs/backup/run/excludes.js';
import { findOwnPaths } from '../../fs/backup/run/own-paths.js';
import { SourceTree } from '../../fs/backup/run/source-tree.js';
import { TahoeError, hasCode } from '../../grid/errors.js';
import { localFilePath } from '../files/local-file.js';
import type { BackupFlags } from './backup-command.js';

async function realDirectory(path: string): Promise<string> {
  try {
    if (!(await stat(path)).isDirectory()) {
      throw new TahoeError(`${path} is not a directory; "put" stores a single file`);
    }
    await access(path, constants.R_OK | constants.X_OK);
    return await realpath(path);
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR')) throw new TahoeError(`${path} does not exist; check the source`);
    if (hasCode(error, 'EACCES')) throw new TahoeError(`no permission to read ${path}; check its mode`);
    throw error;
  }
}

/** What the command line selects of the directory at `path`, which is absolute. */
export async function openSource(
  path: string,
  nodeDirectory: string,
  flags: BackupFlags,
): Promise<SourceTree> {
  const root = await realDirectory(path);
  const files = await Promise.all((flags.excludeFromUtf8 ?? []).map(localFilePath).map(readExcludeFile));
  const patterns = [flags.exclude ?? [], flags.excludeVcs ? VCS_PATTERNS : [], ...files].flat();
  return new SourceTree({
    root,
    excludes: new Excludes(patterns, [path, root]),
    excludeCaches: flags.excludeCaches ?? false,
    oneFileSystem: flags.oneFileSystem ?? false,
    isOwn: await findOwnPaths(nodeDirectory, root),
  });
}
