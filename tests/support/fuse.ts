import { execFile, spawnSync } from 'node:child_process';
import { promisify } from 'node:util';
import { findFusermount } from '#fs/fuse/fusermount.js';
import { mountFilesystem } from '#fs/fuse/mount.js';
import { checkFuse, prepareMountpoint } from '#fs/fuse/mountpoint.js';
import { scratchDirectory } from './scratch.ts';

export const run = promisify(execFile);

const problem = await checkFuse({ allowOther: false }).catch((error) => error.message);

/** Test options that skip, saying why, without FUSE. With CI set, the test runs and fails instead. */
export const needsFuse = { skip: !process.env.CI && (problem ?? false) };

/** For tests that act as other users or make mount namespaces. */
export const needsFuseAndRoot = { skip: needsFuse.skip || (process.getuid() !== 0 && 'needs root') };

const inPlace = new Map();
// Removing the scratch directories would hang for ever in a mount that this thread serves.
process.prependListener('exit', () => {
  for (const [{ mountpoint }, fusermount] of inPlace) spawnSync(fusermount, ['-uz', '--', mountpoint]);
});
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));

/**
 * Mounts until the end of the test. This thread serves the mount, so a synchronous call on it would hang, and
 * so would starting a child while this process has a file open there.
 */
export async function testMount(t, filesystem, { path = scratchDirectory(), allowOther = false } = {}) {
  const warnings = [];
  const mountpoint = await prepareMountpoint(path);
  const mount = await mountFilesystem(filesystem, mountpoint, {
    allowOther,
    warn: (line) => warnings.push(line),
  });
  inPlace.set(mount, await findFusermount());
  t.after(async () => {
    await mount.unmount({ lazy: true });
    inPlace.delete(mount);
  });
  return { mount, mountpoint, warnings };
}

const prelude = `
import errno, mmap, os, stat, subprocess, sys, threading, time
from pathlib import Path
def error(call, *args, **options):
    try: call(*args, **options)
    except OSError as failure: return errno.errorcode[failure.errno]
def same(got, wanted): assert got == wanted, f"got {got!r:.200}, wanted {wanted!r:.200}"
def sh(command): subprocess.run(command, shell=True, check=True)
os.umask(0o022)
os.chdir(sys.argv[1])
`;

/**
 * Runs Python in a directory and gives its output. `error(call, ...)` is the errno's name, `same` asserts,
 * and `sh` runs a command.
 */
export async function python(directory, script, ...args) {
  const indent = /^\n?( *)/.exec(script)[1];
  const code = prelude + script.replaceAll(`\n${indent}`, '\n');
  return (await run('python3', ['-X', 'utf8', '-c', code, directory, ...args])).stdout.trim();
}
