import assert from 'node:assert/strict';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { socketAddress } from '#cmd/daemon/control/wire.js';
import { askDaemon } from '#cmd/daemon/launch.js';
import { testNode } from '../../../support/cli.ts';
import { needsFuse } from '../../../support/fuse.ts';
import { freePort } from '../../../support/ports.ts';
import { createPythonNode, loopbackFlags, needsPython } from '../../../support/python.ts';
import { ask } from './support.ts';

const read = (...path) => fs.readFileSync(join(...path), 'utf8');

async function socketOf(t, directory) {
  const address = await socketAddress(directory, 'web.sock');
  t.after(() => address.release());
  return { socketPath: address.path };
}

test('the gateway of a mounted node', needsFuse, async (t) => {
  // Longer than a socket's address can be.
  const node = testNode(t, { name: 'n'.repeat(120) });
  const port = await freePort();
  const env = { TAHOE_DRIVE_WEBPORT: `tcp:${port}:interface=127.0.0.1` };
  const first = await node.start(['mount', '--dir-cache-time=3600', node.mountpoint], env).done;
  assert.equal(first.code, 0, first.stderr);
  const url = `http://127.0.0.1:${port}/`;
  const root = `/uri/${node.rootcap()}`;
  const socket = await socketOf(t, node.directory);
  async function ok(method, path, body) {
    const reply = await ask(url, method, path, { body });
    assert.ok(reply.status < 300, reply.body);
    return reply.body;
  }

  await t.test('listens on web.port and on a socket of the owner', async () => {
    assert.equal(read(node.directory, 'node.url'), `${url}\n`);
    assert.deepEqual((await node.status()).web, { state: 'listening', url, problem: null });
    assert.equal(fs.statSync(join(node.directory, 'private/web.sock')).mode & 0o777, 0o600);
    const { servers, introducers } = JSON.parse((await ask(socket, 'GET', '/?t=json')).body);
    assert.deepEqual(introducers, { statuses: [] });
    assert.deepEqual(
      servers.map((server) => [server.nickname, server.connection_status, server.available_space > 0]),
      ['s1', 's2', 's3', 's4', 's5'].map((name) => [name, 'Connected', true]),
    );
  });

  await t.test('its changes show at once in mounts, by write cap and by read cap', async () => {
    const readOnly = join(node.home, 'read-only');
    await node.ok('mount', '--dir-cache-time=3600', await ok('GET', `${root}?t=readonly-uri`), readOnly);
    function shows(files) {
      for (const top of [node.mountpoint, readOnly]) {
        const names = fs.readdirSync(join(top, 'd'));
        assert.deepEqual(Object.fromEntries(names.map((name) => [name, read(top, 'd', name)])), files);
      }
    }
    await ok('PUT', `${root}/d/a`, 'one');
    shows({ a: 'one' });
    await ok('PUT', `${root}/d/a`, 'two');
    const mutable = await ok('PUT', `${root}/d/m?format=MDMF`, 'first');
    shows({ a: 'two', m: 'first' });
    await ok('PUT', `/uri/${mutable}`, 'other');
    shows({ a: 'two', m: 'other' });
    await ok('PUT', `/uri/${mutable}?offset=5`, ' end');
    await ok('POST', `${root}/d?t=rename&from_name=a&to_name=b`);
    shows({ b: 'two', m: 'other end' });
    assert.throws(() => fs.writeFileSync(join(readOnly, 'd/m'), ''), { code: 'EROFS' });
    await ok('DELETE', `${root}/d/m`);
    shows({ b: 'two' });
  });

  await t.test("/status lists a mount's uploads, and neither it nor the log has a cap", async () => {
    fs.writeFileSync(join(node.mountpoint, 'f'), Buffer.alloc(4321));
    await node.ok('sync');
    const { recent } = JSON.parse(await ok('GET', '/status/?t=json'));
    assert.ok(recent.some((one) => one.type === 'upload' && one['total-size'] === 4321));
    await ask(url, 'GET', `${root}/absent?t=bad`);
    await ask(url, 'GET', root, { headers: { host: 'a.example' } });
    const key = node.rootcap().split(':')[2];
    for (const shown of [
      await ok('GET', '/'),
      await ok('GET', '/status'),
      read(node.directory, 'logs/tahoe-drive.log'),
    ])
      assert.ok(!shown.includes(key) && !shown.includes('URI:DIR2'));
  });

  await t.test('no path leads to a local file', async () => {
    fs.mkdirSync(join(node.directory, 'public_html'));
    fs.writeFileSync(join(node.directory, 'public_html/page'), 'local');
    const paths = [
      '/static/page',
      '/tahoe.cfg',
      '/../tahoe.cfg',
      '/status/../tahoe.cfg',
      `${root}/../tahoe.cfg`,
    ];
    for (const path of [...paths, '/constructor', '//status'])
      assert.equal((await ask(url, 'GET', path)).status, 404, path);
    assert.equal((await ask(url, 'POST', '/')).status, 405);
    assert.equal((await ask(url, 'GET', '/?t=xml')).status, 400);
  });

  await t.test('a port that is taken leaves the drive and the socket working', async () => {
    await node.ok('stop');
    const rival = createServer().listen(port, '127.0.0.1');
    t.after(() => rival.close());
    await once(rival, 'listening');
    assert.equal(read((await node.mount())('d/b')), 'two');
    assert.match((await node.ok('status')).stdout, /^Web: +not listening: .*another program.*web\.port/m);
    assert.match(read(node.directory, 'logs/tahoe-drive.log'), /web: not listening/);
    assert.ok(!fs.existsSync(join(node.directory, 'node.url')));
    assert.equal((await ask(socket, 'GET', `${root}/d/b`)).body, 'two');
  });
});

test('a storage node opens the drive only when a request needs it', async (t) => {
  const node = testNode(t);
  await node.ok('create-node', ...(await loopbackFlags()), '--webport=tcp:0:interface=127.0.0.1');
  fs.writeFileSync(join(node.directory, 'private/drive.cfg'), '[web]\nhosts = nas.example\n');
  const { url } = (await node.status()).web;
  const headers = { host: 'nas.example' };
  for (const path of ['/', '/status']) assert.equal((await ask(url, 'GET', path, { headers })).status, 200);
  const spool = join(node.directory, 'private/spool');
  assert.ok(!fs.existsSync(spool));
  await askDaemon(node.directory, 'gateway', {});
  assert.ok(fs.existsSync(spool));
});

test('beside Tahoe-LAFS, it leaves the port and node.url alone', needsPython, async (t) => {
  const port = await freePort();
  const python = await createPythonNode('create-client', '--webport', `tcp:${port}:interface=127.0.0.1`);
  t.after(() => python.stop('SIGKILL'));
  await python.start();
  const node = testNode(t, { directory: python.directory });
  assert.equal((await node.status()).web.state, 'beside');
  assert.equal((await ask(await socketOf(t, node.directory), 'GET', '/uri/URI:LIT:nbuq')).body, 'hi');
  assert.equal(read(node.directory, 'node.url'), `http://127.0.0.1:${port}/\n`);
  await node.ok('stop');
});
