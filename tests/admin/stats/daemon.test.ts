import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { FIGURES } from '#admin/stats/names.js';
import { callDaemon } from '#cmd/daemon/control/client.js';
import { ADMIN_BIN, testNode } from '../../support/cli.ts';
import { needsFuse } from '../../support/fuse.ts';
import { shareFiles } from '../../support/network-grid.ts';
import { freePort } from '../../support/ports.ts';
import { needsPython, peerProgram, tahoe } from '../../support/python.ts';
import { seededBytes } from '../../support/random.ts';
import { needsPrograms, serveSftp } from '../../support/sftp.ts';

test('the statistics of a mounted node', needsFuse, async (t) => {
  const node = testNode(t);
  const port = await freePort();
  const env = { TAHOE_DRIVE_WEBPORT: `tcp:${port}:interface=127.0.0.1` };
  const mounted = await node.start(['mount', node.mountpoint], env).done;
  assert.equal(mounted.code, 0, mounted.stderr);
  const ask = (method, params = {}) => callDaemon(node.directory, method, params);
  async function web(method, path, body) {
    const response = await fetch(`http://127.0.0.1:${port}${path}`, { method, body });
    assert.ok(response.ok, `${response.status}`);
    return response.text();
  }
  /** How far `work` moves the counters whose names match. */
  async function moved(pattern, work) {
    const before = (await ask('statistics')).counters;
    await work();
    const changes = Object.entries((await ask('statistics')).counters).map(([name, count]) => [
      name,
      count - before[name],
    ]);
    return Object.fromEntries(changes.filter(([name, change]) => change !== 0 && pattern.test(name)));
  }
  const sharesOf = (store) => shareFiles(join(node.directory, 'grid', store));
  const shares = () => ['s1', 's2', 's3', 's4', 's5'].flatMap(sharesOf);
  const SIZE = 2_500_001;
  let cap, added;

  await t.test('count an immutable file, and the sum of its five shares', async () => {
    const old = shares();
    const changes = await moved(/loader|\.grid\.|allocate|close|abort|bytes_added/, async () => {
      cap = await web('PUT', '/uri', seededBytes(SIZE, 'counted'));
      await web('GET', `/uri/${cap}`);
    });
    added = shares().filter((path) => !old.includes(path));
    assert.deepEqual(changes, {
      'uploader.files_uploaded': 1,
      'uploader.bytes_uploaded': SIZE,
      'downloader.files_downloaded': 1,
      'downloader.bytes_downloaded': SIZE,
      'drive.grid.bytes_written': SIZE,
      'drive.grid.bytes_read': SIZE,
      'storage_server.allocate': 5,
      'storage_server.close': 5,
      'storage_server.bytes_added': added.reduce((sum, path) => sum + fs.statSync(path).size, 0),
    });
  });

  await t.test('count a file that is there already as uploaded, but not as written', async () => {
    const changes = await moved(/uploader|\.grid\.|close/, () =>
      web('PUT', '/uri', seededBytes(SIZE, 'counted')),
    );
    assert.deepEqual(changes, { 'uploader.files_uploaded': 1, 'uploader.bytes_uploaded': SIZE });
  });

  await t.test('count a mutable file', async () => {
    const changes = await moved(/^mutable/, async () => {
      const mutable = await web('PUT', '/uri?format=mdmf', 'a'.repeat(1000));
      await web('PUT', `/uri/${mutable}`, 'b'.repeat(300));
      await web('GET', `/uri/${mutable}`);
    });
    assert.deepEqual(changes, {
      'mutable.files_published': 2,
      'mutable.bytes_published': 1300,
      'mutable.files_retrieved': 1,
      'mutable.bytes_retrieved': 300,
    });
  });

  await t.test('count checks and repairs', async () => {
    fs.rmSync(added[0]);
    const changes = await moved(/repair|loader/, async () => {
      for (const repair of [false, true, true])
        await web('POST', `/uri/${cap}?t=check&output=json&repair=${repair}`);
    });
    assert.deepEqual(changes, {
      'drive.repair.checks': 3,
      'drive.repair.unhealthy': 2,
      'drive.repair.attempted': 1,
      'drive.repair.successful': 1,
    });
  });

  await t.test('count the mount and the cache', async () => {
    await web('PUT', `/uri/${node.rootcap()}/cold?t=uri`, cap);
    const read = () => fs.readFileSync(join(node.mountpoint, 'cold'));
    assert.deepEqual(await moved(/mounts|misses/, read), {
      'drive.mounts.bytes_read': SIZE,
      'drive.cache.misses': 3,
    });
    const write = () => fs.writeFileSync(join(node.mountpoint, 'new'), Buffer.alloc(70_000));
    assert.deepEqual(await moved(/mounts/, write), { 'drive.mounts.bytes_written': 70_000 });
    await ask('sync');
  });

  await t.test('count SFTP', needsPrograms('sftp'), async (t) => {
    const client = await serveSftp(t, node);
    fs.writeFileSync(client.local('up'), Buffer.alloc(1234));
    const changes = await moved(/sftp|cache/, () => client.sftp(['put up', 'get cold']));
    const { 'drive.cache.hits': hits, ...rest } = changes;
    assert.ok(hits >= 3);
    assert.deepEqual(rest, {
      'drive.sftp.sessions_opened': 1,
      'drive.sftp.bytes_written': 1234,
      'drive.sftp.bytes_read': SIZE,
    });
    await ask('sync');
  });

  await t.test('give one disk for five stores, and their buckets after a pass', async () => {
    await ask('gc', { run: true, force: false });
    const storage = JSON.parse(await web('GET', '/storage?t=json'));
    const { blocks, bsize } = fs.statfsSync(node.directory);
    assert.equal(storage.stats['storage_server.disk_total'], blocks * bsize);
    assert.equal(storage['bucket-counter']['last-complete-bucket-count'], shares().length);
    const [pass] = Object.values(storage['lease-checker'].history);
    assert.equal(pass['space-recovered']['examined-shares'], shares().length);
    assert.deepEqual(pass['lease-age-histogram'], [[0, 86_400, shares().length]]);
    assert.match(await web('GET', '/'), /href="\/statistics"[^]*href="\/storage"/);
    assert.match(await web('GET', '/storage'), /Buckets held[^]*s5/);
    assert.match(await web('GET', '/statistics'), /Files uploaded[^]*writev/);
  });

  await t.test('are the same from tahoe-admin, and all in the table of names', async (t) => {
    const admin = testNode(t, { directory: node.directory, command: () => [process.execPath, ADMIN_BIN] });
    const { counters, stats } = JSON.parse((await admin.ok('stats', '--json')).stdout);
    assert.deepEqual(counters, JSON.parse(await web('GET', '/statistics?t=json')).counters);
    for (const name of Object.keys(counters)) assert.equal(FIGURES.get(name)?.kind, 'counter', name);
    for (const name of Object.keys(stats)) assert.equal(FIGURES.get(name)?.kind, 'gauge', name);
    assert.deepEqual(
      [
        stats['drive.mounts.active'],
        stats['drive.grid.servers_connected'],
        stats['drive.spool.pending_files'],
      ],
      [1, 5, 0],
    );
    assert.match((await admin.ok('stats')).stdout, /^drive\.mounts\.bytes_read +2\.4 MiB$[^]*^writev +\d+ /m);
  });

  await t.test('pass promtool', needsPrograms(peerProgram('promtool')), async () => {
    const input = await web('GET', '/statistics?t=openmetrics');
    assert.match(input, /^tahoe_counters_drive_mounts_bytes_written 70000$/m);
    assert.match(input, /^tahoe_stats_storage_server_latencies_read\{quantile="0\.999"\} NaN$[^]*# EOF\n$/m);
    const { status, stdout, stderr } = spawnSync(peerProgram('promtool'), ['check', 'metrics'], {
      input,
      encoding: 'utf8',
    });
    assert.equal(status, 0, stdout + stderr);
  });

  await t.test("are read by Tahoe-LAFS's status command", needsPython, async () => {
    const { counters } = await ask('statistics');
    const output = await tahoe('-d', node.directory, 'status');
    assert.match(output, new RegExp(`uploaded 5\\.0\\d MB in ${counters['uploader.files_uploaded']} files`));
  });
});
