import assert from 'node:assert/strict';
import { X509Certificate, createPrivateKey } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseCap } from '#grid/caps/parse.js';
import { toBase32 } from '#grid/encoding/base32.js';
import { findAlias } from '#grid/node/aliases.js';
import { createEmbeddedNode } from '#grid/node/create.js';
import { readIdentity } from '#grid/node/identity.js';
import { inspectNodeDirectory } from '#grid/node/inspect.js';
import { openNode } from '#grid/node/open.js';
import { crashStates } from '../../support/disk-faults.js';
import { seededBytes } from '../../support/random.js';
import { scratchDirectory } from '../../support/scratch.js';

const INDEX = seededBytes(16);
const ENTRIES = ['grid', 'private', 'tahoe-client.tac', 'tahoe.cfg'];
const secret = seededBytes(32);

/** Stores a share on each server, and gives a cap that tells which node it was made for. */
async function makeRoot({ servers, leaseSecret }) {
  for (const server of servers()) await putShare(server);
  return parseCap(rootOf(leaseSecret));
}
const rootOf = (leaseSecret) => `URI:DIR2:${'a'.repeat(26)}:${toBase32(leaseSecret)}`;

async function putShare(server) {
  const { writers } = await server.allocate(INDEX, [0], secret.length, { renew: secret, cancel: secret });
  await writers.get(0).write(0, secret);
}

async function open(t, directory, options = {}) {
  const warnings = [];
  const { context, close } = await openNode(directory, { warn: (line) => warnings.push(line), ...options });
  t.after(close);
  return { context, servers: context.servers(), warnings };
}

async function assertComplete(t, directory) {
  const { context, servers, warnings } = await open(t, directory);
  assert.equal((await findAlias(directory, 'tahoe')).reveal(), rootOf(context.leaseSecret));
  const shares = await Promise.all(servers.map((server) => server.listShares('immutable', INDEX)));
  assert.deepEqual([shares, warnings], [Array(5).fill([0]), []]);
}

async function until(condition) {
  while (!condition()) await sleep(20);
}

const original = join(scratchDirectory(), 'a', 'node');
await createEmbeddedNode(original, makeRoot);

function copyOfNode() {
  const directory = scratchDirectory();
  fs.cpSync(original, directory, { recursive: true });
  return { directory, store: (name, ...rest) => join(directory, 'grid', name, ...rest) };
}

test('a new node has five distinct stores at 3-of-5, and its secrets in private', async (t) => {
  await assertComplete(t, original);
  const { context, servers } = await open(t, original);
  assert.deepEqual(context.encoding, { needed: 3, happy: 4, total: 5, maxSegmentSize: 2 ** 20 });
  assert.equal(new Set(servers.map(({ identity }) => identity.id)).size, 5);
  assert.deepEqual(fs.readdirSync(original), ENTRIES);
  const secrets = fs.readdirSync(original, { recursive: true }).filter((name) => name.includes('private'));
  assert.equal(secrets.length, 5 + 5 * 4);
  for (const name of secrets) {
    assert.equal(
      fs.statSync(join(original, name)).mode & 0o777,
      name.endsWith('private') ? 0o700 : 0o600,
      name,
    );
  }
});

test("a store's certificate is valid, and its files agree with its identity", async () => {
  const { store } = copyOfNode();
  const text = (name) => fs.readFileSync(store('s1', name), 'utf8');
  const certificate = new X509Certificate(text('private/node.pem'));
  assert.ok(certificate.verify(certificate.publicKey));
  assert.ok(certificate.checkPrivateKey(createPrivateKey(text('private/node.pem'))));
  const { id, tubId, permutationSeed } = await readIdentity(store('s1'), 's1');
  assert.equal(tubId.toString('hex'), certificate.fingerprint.replaceAll(':', '').toLowerCase());
  assert.match(text('private/storage.furl'), new RegExp(`^pb://${toBase32(tubId)}@/[a-z2-7]{32}\n$`));
  assert.deepEqual([text('node.pubkey'), `v0-${permutationSeed}`], [`pub-${id}\n`, id]);

  // The id that Tahoe-LAFS 1.20 gives this key.
  fs.writeFileSync(store('s1', 'private/node.privkey'), `priv-v0-${'a'.repeat(52)}\n`);
  assert.equal(
    (await readIdentity(store('s1'), 's1')).id,
    'v0-hnvcppgow2sc2yvdvdicu3ynonsteflxdxrehjr2ybekdc2z3iuq',
  );
});

test('a node, or anything else that is there, is never overwritten', async () => {
  assert.equal(await createEmbeddedNode(original, assert.fail), false);
  const parent = scratchDirectory();
  fs.mkdirSync(join(parent, 'remains/private'), { recursive: true });
  fs.mkdirSync(join(parent, 'disk/lost+found'), { recursive: true });
  fs.writeFileSync(join(parent, 'file'), '');
  fs.symlinkSync('nowhere', join(parent, 'link'));
  for (const name of ['.', 'remains', 'file', 'file/below', 'link']) {
    assert.equal(await inspectNodeDirectory(join(parent, name)), 'other');
    await assert.rejects(createEmbeddedNode(join(parent, name), assert.fail), /choose another/);
  }
  for (const name of ['absent', 'disk'])
    assert.equal(await inspectNodeDirectory(join(parent, name)), 'empty');
});

test('racing calls make one node', async (t) => {
  const directory = join(scratchDirectory(), 'node');
  const made = await Promise.all([1, 2].map(() => createEmbeddedNode(directory, makeRoot)));
  assert.deepEqual([made.sort(), fs.readdirSync(directory)], [[false, true], ENTRIES]);
  await assertComplete(t, directory);
});

test('a failure leaves the directory empty', async () => {
  const directory = scratchDirectory();
  await assert.rejects(
    createEmbeddedNode(directory, () => Promise.reject(new Error('no root'))),
    /no root/,
  );
  assert.deepEqual(fs.readdirSync(directory), []);
});

test('after a crash at any step of the commit there is a whole node, or the next try makes one', async (t) => {
  const root = scratchDirectory();
  let built = false;
  const create = () => createEmbeddedNode(root, (context) => makeRoot(context).finally(() => (built = true)));
  const uncommitted = [];
  for (const { finished, restore } of await crashStates(root, create, () => built)) {
    const directory = restore();
    const state = await inspectNodeDirectory(directory);
    assert.match(state, finished ? /node/ : /node|empty/);
    if (!fs.existsSync(join(directory, 'private'))) uncommitted.push(directory);
    else {
      assert.equal(await createEmbeddedNode(directory, assert.fail), state === 'empty');
      await assertComplete(t, directory);
    }
  }
  // These differ only inside the abandoned folder, and making keys is slow.
  assert.equal(await createEmbeddedNode(uncommitted[0], makeRoot), true);
  assert.deepEqual(fs.readdirSync(uncommitted[0]), ENTRIES);
  await assertComplete(t, uncommitted[0]);
});

test('stores that are missing, unmounted or misconfigured are disconnected, with a reason', async (t) => {
  const { directory, store } = copyOfNode();
  const identities = (await open(t, original)).servers.map(({ identity }) => identity);
  for (const name of ['s1', 's2']) fs.rmSync(store(name), { recursive: true });
  fs.mkdirSync(store('s2'));
  fs.appendFileSync(store('s3', 'tahoe.cfg'), 'readonly = perhaps\n');
  fs.rmSync(store('s4', 'storage'), { recursive: true });
  const { servers, warnings } = await open(t, directory);
  assert.deepEqual(
    servers.map(({ identity }) => identity),
    identities,
  );
  assert.deepEqual(
    servers.map((server) => server.status().connected),
    [false, false, false, true, true],
  );
  assert.match(servers[1].status().problem, /no store at .*s2; put it back/);
  assert.match(servers[2].status().problem, /tahoe\.cfg, line \d+: .*true or false/);
  assert.equal(warnings.length, 3);
  await assert.rejects(servers[0].listShares('immutable', INDEX), { name: 'ServerError' });
  await putShare(servers[3]);
  assert.deepEqual([fs.existsSync(store('s1')), fs.readdirSync(store('s2'))], [false, []]);
});

test('a store can leave, and come back as a link to another place, while the node runs', async (t) => {
  const { directory, store } = copyOfNode();
  const [server] = (await open(t, directory)).servers;
  const elsewhere = join(scratchDirectory(), 'moved');
  fs.renameSync(store('s1'), elsewhere);
  fs.mkdirSync(store('s1'));
  await assert.rejects(server.listShares('immutable', INDEX), /no store at/);
  await assert.rejects(putShare(server), /no store at/);
  await until(() => !server.status().connected);
  fs.rmdirSync(store('s1'));
  fs.symlinkSync(elsewhere, store('s1'));
  await until(() => server.status().connected);
  assert.deepEqual(await server.listShares('immutable', INDEX), [0]);
});

test('a store that lost its keys is served as before, and a copy of a store is not', async (t) => {
  const { directory, store } = copyOfNode();
  fs.cpSync(store('s2'), store('s2.copy'), { recursive: true });
  fs.writeFileSync(store('s1', 'private/node.pem'), 'damaged');
  const { servers, warnings } = await open(t, directory);
  assert.deepEqual(servers[0].identity, await readIdentity(join(original, 'grid/s1'), 's1'));
  assert.deepEqual(await servers[0].listShares('immutable', INDEX), [0]);
  assert.ok(warnings.some((line) => /s1 is served without its keys/.test(line)));
  assert.deepEqual(
    servers.map((server) => server.status().connected),
    [true, true, false, true, true, true],
  );
  assert.match(servers[2].status().problem, /has the keys of s2/);
});

test('a store that another process runs is left alone', async (t) => {
  const { directory, store } = copyOfNode();
  const upload = store('s1', 'storage/shares/incoming/theirs');
  for (const path of [upload, store('s1', 'running.process')]) fs.writeFileSync(path, '');
  const [server] = (await open(t, directory, { runningProcess: () => 77 })).servers;
  assert.match(server.status().problem, /process 77 runs/);
  assert.ok(fs.existsSync(upload));
});

test('stores are found without drive.cfg; a missing secret is made, and a damaged one never replaced', async (t) => {
  const { directory } = copyOfNode();
  const path = join(directory, 'private/convergence');
  for (const lost of [path, join(directory, 'private/drive.cfg')]) fs.rmSync(lost);
  await assertComplete(t, directory);
  assert.match(fs.readFileSync(path, 'utf8'), /^[a-z2-7]{52}\n$/);
  fs.writeFileSync(path, 'not base32');
  await assert.rejects(open(t, directory), /convergence is damaged/);
});
