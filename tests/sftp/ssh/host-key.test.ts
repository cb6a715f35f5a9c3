import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createPrivateKey } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { formatPublicKey } from '#sftp/accounts/public-key.js';
import { formatHostKey, readHostKey } from '#sftp/ssh/host-key.js';
import { scratchDirectory } from '../../support/scratch.ts';
import { needsOpenSsh, newKey } from './support.ts';

function keyFromSeed(number) {
  const key = Buffer.from(`302e020100300506032b657004220420${number.toString(16).padStart(64, '0')}`, 'hex');
  return createPrivateKey({ key, format: 'der', type: 'pkcs8' });
}

test('OpenSSH reads a host key whose halves both start with a zero byte', needsOpenSsh, async () => {
  let seed = 0;
  while (Buffer.from(keyFromSeed(seed).export({ format: 'jwk' }).x, 'base64url')[0] !== 0) seed++;
  const path = join(scratchDirectory(), 'key');
  writeFileSync(path, formatHostKey(keyFromSeed(seed)), { mode: 0o600 });
  const theirs = execFileSync('ssh-keygen', ['-yf', path], { encoding: 'utf8' });
  assert.equal(theirs, `${formatPublicKey(await readHostKey(path))} tahoe-drive\n`);
});

test('a PEM key is read, and a public, locked or absent one is refused', needsOpenSsh, async () => {
  const pem = newKey('ecdsa', '-m', 'PEM');
  assert.ok(pem.text.startsWith(formatPublicKey(await readHostKey(pem.path))));
  await assert.rejects(readHostKey(pem.pub), /not a private key/);
  await assert.rejects(readHostKey(newKey('ed25519', '-a', '1', '-N', 'secret').path), /passphrase/);
  await assert.rejects(readHostKey(`${pem.path}.absent`), /does not exist/);
});
