import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { launch } from '../../support/cli.ts';
import { scratchDirectory } from '../../support/scratch.ts';

export const ROOT =
  'URI:DIR2:2o7mbqogoltsv2phfp7mu6pcmu:ekaynuxbrgulvsma2th4yfnrnarmqrmesmdm5jxiuo7shdmo3kvq';
export const OTHER_ROOT = ROOT.replace('2o7m', 'aaaa');

export const needsOpenSsh = {
  skip: !process.env.CI && Boolean(spawnSync('ssh', ['-V']).error) && 'OpenSSH is absent',
};

export function fingerprintOfFile(path) {
  return execFileSync('ssh-keygen', ['-lf', path], { encoding: 'utf8' }).split(' ')[1];
}

/** A key from OpenSSH. `text` is its public half, with the comment. */
export function newKey(type = 'ed25519', ...flags) {
  const path = join(scratchDirectory(), 'key');
  execFileSync('ssh-keygen', ['-q', '-t', type, '-N', '', '-C', 'my laptop', '-f', path, ...flags]);
  return { path, pub: `${path}.pub`, text: readFileSync(`${path}.pub`, 'utf8').trim() };
}

/** Starts `ssh` or `sftp` against loopback, with none of this user's settings or keys. */
export function openSsh(program, { port, user, key, options = [] }, before = [], after = []) {
  const settings = [
    ...options,
    `Port=${port}`,
    `User=${user}`,
    `IdentityFile=${key.path}`,
    'IdentitiesOnly=yes',
    'IdentityAgent=none',
    'BatchMode=yes',
    'StrictHostKeyChecking=no',
    'UserKnownHostsFile=/dev/null',
    'LogLevel=ERROR',
  ];
  const flags = ['-F', '/dev/null', ...settings.flatMap((setting) => ['-o', setting])];
  const started = launch(program, [...flags, ...before, '127.0.0.1', ...after], { stdio: 'pipe' });
  started.child.stdin.on('error', () => undefined);
  return started;
}
