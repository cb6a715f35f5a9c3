import assert from 'node:assert/strict';
import { appendFileSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { bufferSource } from '#grid/client/byte-source.js';
import { openNode } from '#grid/node/open.js';
import { BIN, assertRefused, launch, until } from '../support/cli.js';
import { gridClient } from '../support/grid-client.js';
import { networkGrid, ourNode } from '../support/network-grid.js';
import { needsPython, pythonNode } from '../support/python.js';
import { seededBytes } from '../support/random.js';

const network = networkGrid({ needed: 1, happy: 1, total: 1 });
after(() => network.close());

function configure(node, from, to) {
  writeFileSync(join(node.directory, 'tahoe.cfg'), `${node.read('tahoe.cfg').replace(from, to)}\n`);
}

describe('our storage node and introducer', () => {
  let introducer;
  let server;
  before(async () => {
    introducer = await network.introducer('ours');
    server = await network.server('ours', [introducer], 'keeper');
    await until(async () => (await server.status()).introducers[0].connected);
  });

  test('they show what they serve, and open no drive', async () => {
    assert.match(await introducer.ok('status'), /^Serving: {2}introductions at tcp:127.0.0.1:\d+$/m);
    assert.match(
      await server.ok('status'),
      /^Serving: {2}storage at [^]*^Introducers: 1 of 1 [^]*^Servers: {2}1 of 1 connected\n {2}keeper/m,
    );
    assert.match(server.read('private/storage.nurls'), /^pb:\/\/[\w-]{43}@127.0.0.1:\d+\/\w{32}#v=1$/);
    for (const node of [introducer, server]) {
      await node.ok('sync');
      for (const name of ['private/spool', 'private/rsa-keys', 'cache'])
        assert.ok(!existsSync(join(node.directory, name)), name);
      assert.doesNotMatch(node.output(), /pb:\/\//);
    }
  });

  test('a port that is taken is named', async () => {
    const rival = await network.createServer('ours', []);
    configure(rival, /^tub.port.*/m, /^tub.port.*/m.exec(server.read('tahoe.cfg'))[0]);
    assertRefused(await rival.run('run'), /cannot listen on port \d+ of 127.0.0.1: another program/);
  });

  test('a client can write at once, also from its cache while the introducer hangs', async (t) => {
    const { directory } = await network.createClient('ours', [introducer]);
    t.after(() => process.kill(introducer.pid(), 'SIGCONT'));
    for (const size of [1000, 2000]) {
      const { context, close } = await openNode(directory, { warn: () => undefined });
      const grid = await gridClient(context);
      await grid.upload(bufferSource(seededBytes(size))).finally(() => grid.close().then(close));
      process.kill(introducer.pid(), 'SIGSTOP');
    }
  });

  test('readonly and reserved_space reach clients, which reconnect', async () => {
    const { directory } = await network.createClient('ours', [introducer]);
    const client = await network.openClient(directory, 1);
    const [remote] = client.context.servers();
    assert.ok((await remote.space()).available > 0);
    for (const [from, to] of [
      [/^reserved_space.*/m, 'readonly = true'],
      [/^readonly.*/m, 'reserved_space = 1E'],
    ]) {
      await server.stop();
      configure(server, from, to);
      await server.start();
      await until(() =>
        remote.space().then(
          ({ available }) => available === 0,
          () => false,
        ),
      );
      await assert.rejects(client.upload(bufferSource(seededBytes(3000))), { name: 'UnhappyError' });
    }
  });

  test('a lost certificate is not replaced', async () => {
    await server.stop();
    rmSync(join(server.directory, 'private/node.pem'));
    assertRefused(await server.run('run'), /node.pem is missing; restore it/);
  });
});

test('run stops when a pipe on its input closes, unless --allow-stdin-close', async (t) => {
  const node = await network.createServer('ours', []);
  for (const flags of [[], ['--allow-stdin-close']]) {
    const { child, output, done } = launch(process.execPath, [BIN, 'run', ...flags, node.directory], {
      stdio: 'pipe',
    });
    t.after(() => child.kill('SIGKILL'));
    child.stdin.end();
    if (flags.length > 0) {
      await until(() => output.stderr.includes('running as process'));
      assert.equal(await node.ok('stop'), 'Stopped.\n');
    }
    const { code, stderr } = await done;
    assert.deepEqual([code, /input has closed/.test(stderr)], [0, flags.length === 0]);
  }
});

test(
  "a server that Tahoe-LAFS made runs under either program, and ours is a client beside Python's",
  needsPython,
  async (t) => {
    const { directory } = await network.createServer('python', []);
    const [ours, python] = [ourNode(directory), pythonNode(directory)];
    t.after(() => Promise.all([ours.stop('SIGKILL'), python.stop('SIGKILL')]));
    const files = ['my_nodeid', 'node.pubkey', 'permutation-seed', 'private/storage.furl'];
    await ours.start();
    const identity = files.map(ours.read);

    const client = await network.createClient('ours', []);
    const ann = {
      'anonymous-storage-FURL': identity[3],
      'anonymous-storage-NURLs': [ours.read('private/storage.nurls')],
    };
    appendFileSync(
      join(client.directory, 'private/servers.yaml'),
      JSON.stringify({ storage: { listed: { ann } } }),
    );
    const grid = await network.openClient(client.directory, 1);
    const cap = await grid.createMutable('SDMF', bufferSource(Buffer.from('first')));

    await ours.stop();
    await python.start();
    assert.deepEqual(files.map(python.read), identity);
    await until(() =>
      grid.context
        .servers()[0]
        .space()
        .catch(() => false),
    );
    await grid.updateMutable(cap, 5, bufferSource(Buffer.from(' second')));
    assert.equal(String(await (await grid.openMutable(cap)).read(0, 100)), 'first second');

    const processFile = readFileSync(join(directory, 'running.process'));
    await ours.start();
    const { role, locations, beside_process, servers } = await ours.status();
    assert.deepEqual([role, locations, beside_process], ['client', [], python.pid()]);
    assert.deepEqual(
      servers.map(({ id, connected }) => [`pub-${id}`, connected]),
      [[identity[1], true]],
    );
    await ours.stop();
    assert.deepEqual(readFileSync(join(directory, 'running.process')), processFile);
  },
);
