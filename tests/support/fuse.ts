import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { mountFilesystem } from '#fs/fuse/mount.js';
import { checkFuse, prepareMountpoint } from '#fs/fuse/mountpoint.js';
import { scratchDirectory } from './scratch.js';

const problem = await checkFuse({ allowOther: false }).catch((error) => error.message);

/** Test options that skip, saying why, without FUSE. With CI set, the test runs and fails instead. */
export const needsFuse = { skip: !process.env.CI && (problem ?? false) };

/**
 * Mounts until the end of the test. This thread serves the mount, so a synchronous call on it would hang, and
 * so would starting a child while this process has a file open there.
 */
export async function testMount(t, filesystem, { path = scratchDirectory(), allowOther = false } = {}) {
  const warnings = [];
  const mountpoint = await prepareMountpoint(path);
  const mount = await mountFilesystem(filesystem, mountpoint, { allowOther, warn: (line) => warnings.push(line) });
  t.after(() => mount.unmount({ lazy: true }));
  return { mount, mountpoint, warnings };
}

const prelude = `
import errno, mmap, os, stat, sys, threading, time
from pathlib import Path
def error(call, *args, **options):
    try: call(*args, **options)
    except OSError as failure: return errno.errorcode[failure.errno]
def same(got, wanted): assert got == wanted, f"got {got!r}, wanted {wanted!r}"
os.chdir(sys.argv[1])
`;

/** Runs Python in a directory and gives its output. `error(call, ...)` is the errno's name; `same` asserts. */
export async function python(directory, script, ...args) {
  const indent = /^\n?( *)/.exec(script)[1];
  const code = prelude + script.replaceAll(`\n${indent}`, '\n');
  return (await promisify(execFile)('python3', ['-c', code, directory, ...args])).stdout.trim();
}
