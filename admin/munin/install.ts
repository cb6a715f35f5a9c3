import { lstat, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createFile, makeDirectories, replaceFile } from '../../grid/disk/durable.js';
import { TahoeError, hasCode } from '../../grid/errors.js';

const HEADER =
  '#!/bin/sh\n# Written by "tahoe-admin munin install", which replaces this file when run again.\n';
const MAX_PLUGIN_BYTES = 64 * 1024;

export interface Installation {
  /** The words that run tahoe-admin without a PATH. */
  readonly program: readonly string[];
  readonly nodeDirectory: string;
  /** Where to ask in place of the node directory. */
  readonly nodeUrl: URL | undefined;
  /** Where to ask as a user who cannot reach the control socket. */
  readonly fallbackUrl: URL | undefined;
}

function shellWords(...words: string[]): string {
  return words.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(' ');
}

function script(name: string, { program, nodeDirectory, nodeUrl, fallbackUrl }: Installation): string {
  const flags = nodeUrl ? ['--node-url', nodeUrl.href] : [];
  const run = `exec ${shellWords(...program, '-d', nodeDirectory, 'munin', name, ...flags)} "$@"\n`;
  if (!fallbackUrl) return HEADER + run;
  const mayEnter = `[ -x ${shellWords(join(nodeDirectory, 'private'))} ]`;
  return `${HEADER}${mayEnter} || set -- "$@" --node-url ${shellWords(fallbackUrl.href)}\n${run}`;
}

/** Links are never ours: they are how Munin's and Tahoe-LAFS's plugins are switched on. */
async function holderOf(path: string): Promise<'nobody' | 'us' | 'another'> {
  try {
    const stats = await lstat(path);
    const mayBeOurs = stats.isFile() && stats.size <= MAX_PLUGIN_BYTES;
    return mayBeOurs && (await readFile(path, 'utf8')).startsWith(HEADER) ? 'us' : 'another';
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return 'nobody';
    throw error;
  }
}

/** Writes a script for each plugin, or none if another's file has one of the names. */
export async function installPlugins(
  directory: string,
  names: readonly string[],
  installation: Installation,
): Promise<void> {
  const holders = await Promise.all(names.map((name) => holderOf(join(directory, name))));
  const taken = names.filter((_, index) => holders[index] === 'another');
  if (taken.length > 0) {
    const remedy = 'move that away, or choose another directory';
    throw new TahoeError(`nothing was installed: ${directory} has another's ${taken.join(', ')}; ${remedy}`);
  }
  // Munin's user must be able to run them, whatever the umask.
  const umask = process.umask(0o022);
  try {
    await makeDirectories(directory);
    for (const [index, name] of names.entries()) {
      const write = holders[index] === 'us' ? replaceFile : createFile;
      await write(join(directory, name), script(name, installation), { mode: 0o755 });
    }
  } finally {
    process.umask(umask);
  }
}
