import assert from 'node:assert/strict';
import { mkdirSync, utimesSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { Barrier, storageIndexOf } from '#admin/gc/barrier.js';
import { collectUnreachable } from '#admin/gc/unreachable.js';
import { Schedule } from '#admin/upkeep/schedule.js';
import { bufferSource } from '#grid/client/byte-source.js';
import { linkTo } from '#grid/directory/entry.js';
import { DiskServer } from '#grid/storage/disk/disk-server.js';
import { Crawler } from '#grid/storage/expiry/crawler.js';
import { gridClient } from '../../support/grid-client.js';
import { seededBytes } from '../../support/random.js';
import { scratchDirectory } from '../../support/scratch.js';
import { testGrid } from '../../support/test-grid.js';

const DAY = 86_400_000;

/** A node in this process, on stores whose clock `node.time` sets. */
async function setUp(t) {
  const stores = await testGrid({ servers: 4, needed: 2, total: 4, happy: 3 });
  const node = { ...stores, time: Date.now(), barrier: new Barrier() };
  const now = () => node.time;
  // Else each renewal would pause for the test's own writes.
  Object.defineProperty(node.barrier, 'isBusy', { value: false });
  for (const server of stores.servers) {
    await server.disk.close();
    server.disk = await DiskServer.open({ directory: server.disk.directory, identity: server.identity, now });
  }
  const raw = await gridClient(stores.context);
  const grid = node.barrier.watch(raw);
  const root = (await grid.createDirectory([])).cap;
  const parts = {
    context: stores.context,
    grid: raw,
    barrier: node.barrier,
    disks: () =>
      stores.servers.map(({ identity, disk }) => ({
        name: identity.nickname,
        kind: 'embedded',
        server: disk,
      })),
    readRoots: async () => ({ roots: [{ name: 'tahoe:', cap: root }], problems: [] }),
    newNeeds: () => [],
  };
  const directory = scratchDirectory();
  mkdirSync(join(directory, 'private'));
  const host = { readRoots: parts.readRoots, openParts: async () => parts, clean: String, warn() {}, now };
  t.after(() => raw.close().then(stores.close));
  return Object.assign(node, {
    raw,
    grid,
    root,
    put: (seed, by = grid) => by.upload(bufferSource(seededBytes(500, seed))),
    link: (parent, name, cap, by = grid) =>
      by.modifyDirectory(parent, () => new Map([[name, cap ? linkTo(name, cap, '{}') : null]])),
    shares: (cap) => stores.shareFiles(storageIndexOf(cap)),
    schedule: () => Schedule.open(directory, { ...host }),
    async gc(options = {}, overrides = {}) {
      await new Promise(setImmediate);
      return collectUnreachable({ ...parts, ...overrides }, { run: true, graceMs: 0, ...options });
    },
  });
}

for (const way of ['expiry', 'gc --unreachable']) {
  test(`a year under ${way} keeps all that is linked and frees the rest, while writes go on`, async (t) => {
    const node = await setUp(t);
    const schedule = await node.schedule();
    const rule = async () => ({ enabled: true, kinds: ['immutable', 'mutable'], mode: 'age', leaseDays: 31 });
    const host = { rule, lastRenewalMs: async () => schedule.renewedAt };
    const crawlers = await Promise.all(node.servers.map(({ disk }) => Crawler.open(disk, host)));
    const old = await node.put('old');
    const folder = (await node.grid.createDirectory([linkTo('old', old, '{}')])).cap;
    await node.link(node.root, 'folder', folder);
    const written = [];
    async function write(week) {
      written.push(await node.put(`week ${week}`));
      await node.link(node.root, `slot ${week % 2}`, written.at(-1));
    }
    for (let week = 0; week < 53; week++) {
      node.time += 7 * DAY;
      await schedule.tick();
      const writing = week < 46 && week % 3 === 0;
      const sweep =
        way === 'expiry'
          ? Promise.all(crawlers.map((each) => each.crawl()))
          : (writing || week === 52) && node.gc();
      await Promise.all([sweep, writing && write(week)]);
    }
    const kept = [node.root, folder, old, ...written.slice(-2)];
    for (const cap of kept)
      assert.equal((await node.raw.check(cap, { verify: true })).before.condition, 'healthy');
    assert.equal(node.shareFiles().length, 4 * kept.length);
    assert.equal((await schedule.status()).overdue, false);
  });
}

for (const mover of ['this node', 'another machine']) {
  test(`a file that ${mover} moves behind the mark is kept`, async (t) => {
    const node = await setUp(t);
    const [file, garbage] = [await node.put('moved'), await node.put('garbage')];
    const folder = (await node.grid.createDirectory([linkTo('f', file, '{}')])).cap;
    await node.link(node.root, 'folder', folder);
    const by = mover === 'this node' ? node.grid : node.raw;
    let moved = false;
    async function readDirectory(cap, options) {
      if (!moved && storageIndexOf(cap).equals(storageIndexOf(folder))) {
        moved = true;
        await node.link(node.root, 'f', file, by);
        await node.link(folder, 'f', undefined, by);
      }
      return node.raw.readDirectory(cap, options);
    }
    await node.gc({}, { grid: { ...node.raw, readDirectory } });
    assert.deepEqual([moved, node.shares(file).length, node.shares(garbage).length], [true, 4, 0]);
  });
}

test("a sweep spares uploads that are recent or repeated and others' leases, but not mere renewals", async (t) => {
  const node = await setUp(t);
  const [renewed, repeated, leased] = await Promise.all(['a', 'b', 'c'].map((seed) => node.put(seed)));
  const secret = seededBytes(32, 'other');
  await node.servers[3].addLease(storageIndexOf(leased), { renew: secret, cancel: secret });
  for (const { path } of node.shareFiles()) utimesSync(dirname(path), 1e9, 1e9);
  node.time += 5000;
  await node.raw.check(renewed, { addLease: true });
  const files = [renewed, repeated, leased, await node.put('d')];
  await node.put('b');
  const left = () => files.map((cap) => node.shares(cap).length);
  assert.equal((await node.gc({ run: false, graceMs: DAY })).unreachable.shares, 4);
  assert.deepEqual(left(), [4, 4, 4, 4]);
  await node.gc({ graceMs: DAY });
  assert.deepEqual(left(), [0, 4, 4, 4]);
});

test('an old directory that is linked again in mid-sweep keeps what is below it', async (t) => {
  const node = await setUp(t);
  const file = await node.put('file');
  const folder = (await node.grid.createDirectory([linkTo('f', file, '{}')])).cap;
  const { disk } = node.servers[0];
  const sweepBucket = disk.sweepBucket.bind(disk);
  let linking;
  disk.sweepBucket = async (...args) => {
    await (linking ??= node.link(node.root, 'back', folder));
    return sweepBucket(...args);
  };
  await node.gc();
  assert.ok(linking);
  assert.deepEqual([node.shares(folder).length, node.shares(file).length], [4, 4]);
});

test('a sweep refuses when it cannot see everything', async (t) => {
  const node = await setUp(t);
  const garbage = await node.put('garbage');
  const folder = (await node.grid.createDirectory([])).cap;
  node.servers[0].vanish();
  await assert.rejects(node.gc(), /s1 is away/);
  node.servers[0].break();
  await assert.rejects(node.gc(), /s1 did not answer/);
  node.servers[0].restore();
  await node.link(node.root, 'x', folder.verifier());
  await assert.rejects(node.gc(), /tahoe:x has only the verify cap/);
  await node.link(node.root, 'x', folder);
  for (const server of node.servers) server.deleteShares(storageIndexOf(folder));
  await assert.rejects(node.gc(), /nothing was removed: the directory tahoe:x cannot be read/);
  assert.equal(node.shares(garbage).length, 4);
});

test('the schedule lets a daemon settle, waits a day for a server, then repairs', async (t) => {
  const node = await setUp(t);
  const file = await node.put('file');
  await node.link(node.root, 'file', file);
  let schedule = await node.schedule();
  await schedule.tick();
  assert.equal(schedule.renewedAt, undefined);

  node.time += 15 * DAY;
  schedule = await node.schedule();
  assert.equal((await schedule.status()).overdue, true);
  node.servers[0].vanish();
  const spare = await node.addServer();
  await schedule.tick();
  const { risks } = await (await node.schedule()).status();
  assert.deepEqual(risks.map(({ path }) => path).sort(), ['tahoe:', 'tahoe:file']);
  assert.equal(spare.shareFiles().length, 0);

  node.time += DAY;
  await schedule.tick();
  const { riskCount, overdue } = await schedule.status();
  assert.deepEqual([riskCount, overdue, spare.shareFiles().length], [0, false, 2]);
});
