import { execFileSync, spawnSync } from 'node:child_process';
import { appendFileSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { scratchDirectory } from '../../support/scratch.js';

export const MIB = 2 ** 20;

/** For tests that wait the deadline out. It is shortened only once `open(options)` has cached the root. */
export async function impatient(open, options) {
  const patience = { deadline: 30_000, waitForNewer: 50 };
  const machine = await open({ ...options, patience });
  patience.deadline = 500;
  await machine.restart();
  return machine;
}

/** Puts every server of a test drive into a state: `vanish`, `hang`, `fill` or `restore`. */
export function allServers({ stores }, state) {
  for (const server of stores.servers) server[state]();
}

export function bytesBelow(directory) {
  return readdirSync(directory, { recursive: true })
    .map((name) => statSync(join(directory, name), { throwIfNoEntry: false }))
    .reduce((sum, stats) => sum + (stats?.isFile() ? stats.size : 0), 0);
}

const canMount = () =>
  spawnSync('unshare', ['-m', 'mount', '-t', 'tmpfs', 'small', scratchDirectory()]).status === 0;
export const needsTmpfs = { skip: (process.getuid() !== 0 || !canMount()) && 'needs root, to mount a tmpfs' };

/** A disk of its own until the process ends. `fill` takes every free byte, as another program would. */
export function smallDisk(mebibytes) {
  const directory = scratchDirectory();
  const filler = join(directory, 'filler');
  execFileSync('mount', ['-t', 'tmpfs', '-o', `size=${mebibytes}m`, 'small', directory]);
  process.prependListener('exit', () => spawnSync('umount', ['-l', directory]));
  return {
    directory,
    fill() {
      try {
        for (;;) appendFileSync(filler, Buffer.alloc(MIB));
      } catch (error) {
        if (error.code !== 'ENOSPC') throw error;
      }
    },
    free: () => rmSync(filler),
  };
}
