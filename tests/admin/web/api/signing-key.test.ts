import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { CHECKOUT } from '../../../support/checkout.js';
import { needsPython } from '../../../support/python.js';
import { testApi } from './support.js';

const api = await testApi();
after(() => api.close());

const newKey = (type, modulusLength = 2048) =>
  generateKeyPairSync('rsa', { modulusLength }).privateKey.export({ format: 'der', type });
const argument = (der) => `private-key=${der.toString('base64url')}`;

const PYTHON_CAP = `
import sys
from allmydata.crypto.rsa import create_signing_keypair_from_string
from allmydata.mutable.common import derive_mutable_keys
from allmydata.uri import WriteableSSKFileURI
private, public = create_signing_keypair_from_string(sys.stdin.buffer.read())
write_key, _, fingerprint = derive_mutable_keys((public, private))
sys.stdout.buffer.write(WriteableSSKFileURI(write_key, fingerprint).to_string())
`;
const pythonCap = (input) =>
  execFileSync(join(CHECKOUT, '.venv/bin/python'), ['-c', PYTHON_CAP], { input, encoding: 'utf8' });

test('a given key makes the cap that Tahoe-LAFS derives from it', needsPython, async () => {
  const [file, directory] = [newKey('pkcs8'), newKey('pkcs1')];
  assert.equal(await api.expect(200, 'PUT', `/uri?mutable=true&${argument(file)}`, 'text'), pythonCap(file));
  assert.equal(
    await api.expect(200, 'POST', `/uri?t=mkdir&${argument(directory)}`),
    pythonCap(directory).replace('SSK', 'DIR2'),
  );
});

test('a key that is in use, too short or no key is refused', async () => {
  const key = argument(newKey('pkcs8'));
  const cap = await api.expect(200, 'PUT', `/uri?mutable=true&${key}`, 'first');
  await api.expect(409, 'PUT', `/uri?mutable=true&${key}`, 'second');
  await api.expect(409, 'PUT', `/uri?format=MDMF&${key}`, 'second');
  await api.expect(409, 'POST', `/uri?t=mkdir&${key}`);
  assert.equal(await api.expect(200, 'GET', `/uri/${cap}`), 'first');
  for (const bad of [newKey('pkcs8', 1024), Buffer.from('no key')])
    await api.expect(400, 'PUT', `/uri?mutable=true&${argument(bad)}`, 'text');
});
