import assert from 'node:assert/strict';
import { readFileSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { ChkVerifyCap, DirectoryCap, LiteralCap } from '#grid/caps/cap.js';
import { bufferSource } from '#grid/client/byte-source.js';
import { linkTo } from '#grid/directory/entry.js';
import { ServerError } from '#grid/errors.js';
import { checkTree } from '#grid/health/deep/check-tree.js';
import { planRepair } from '#grid/health/immutable/plan.js';
import { happiness } from '#grid/placement/happiness.js';
import { until } from '../../support/cli.js';
import { testClient } from '../../support/grid-client.js';
import { seededBytes } from '../../support/random.js';
import { corruptShare } from '../../support/test-grid.js';
import { damages } from './share-damage.js';

const FULL = { verify: true, repair: true };

/** Test servers stand for remote ones, unless `embedded`. */
async function setUp(t, { embedded, size = 3000, timing, ...options } = {}) {
  const stores = await testClient({ maxSegmentSize: 600, ...options }, { timing });
  t.after(() => stores.close());
  for (const server of embedded ? stores.servers : [])
    server.setAside = (...args) => server.disk.setAside(...args);
  const data = seededBytes(size);
  const readCap = await stores.grid.upload(bufferSource(data));
  const cap = readCap.verifier();
  const shares = () => stores.shareFiles(cap.storageIndex).sort((a, b) => a.shareNumber - b.shareNumber);
  stores.clearCalls();
  return { ...stores, data, readCap, cap, shares, check: (options) => stores.grid.check(cap, options) };
}

const withoutLease = ({ path }) => readFileSync(path).subarray(0, -72);
const contentOf = async (file) => file.read(0, file.size);

test('a plain check lists shares, reads none, and takes any kind of immutable cap', async (t) => {
  const { grid, readCap, cap, shares, servers, callsOf } = await setUp(t);
  for (const each of [cap, readCap, new DirectoryCap(readCap)]) {
    const { before, repair } = await grid.check(each, { repair: true });
    assert.deepEqual(
      [before.condition, before.good.length, before.happiness, repair],
      ['healthy', 5, 5, undefined],
    );
  }
  assert.equal(await grid.check(new LiteralCap(Buffer.from('x'))), undefined);
  assert.deepEqual(callsOf('readShare'), []);
  servers[0].break();
  rmSync(shares().find(({ server }) => server === servers[1]).path);
  const { before } = await grid.check(cap);
  assert.deepEqual([before.condition, before.silent], ['degraded', [servers[0].identity]]);
  servers[2].vanish();
  const lost = await grid.check(cap, { repair: true });
  assert.equal(lost.repair.after.condition, 'lost');
  assert.match(lost.repair.problem, /2 of 5 shares are good/);
});

test('each damage is found, and an embedded store gets the very same share back', async (t) => {
  const { check, shares, callsOf, clearCalls } = await setUp(t, { embedded: true });
  const originals = shares().map(withoutLease);
  const reasons = {
    'flipped first block': /block 0 is wrong/,
    'flipped last block': /block 4 is wrong/,
    'flipped ciphertext root': /ciphertext hash tree/,
    'flipped ciphertext leaf': /ciphertext hash tree/,
    'flipped block root': /block hash tree/,
    'flipped block leaf': /block hash tree/,
    'flipped chain number': /share hash chain/,
    'flipped chain hash': /share hash chain/,
    'flipped extension': /URI extension/,
    'flipped offset of a tree': /header/,
  };
  for (const [index, [name, damage]] of damages('CHK').entries()) {
    const { path, server, shareNumber: number } = shares()[index % 5];
    damage(path);
    clearCalls();
    const { before, repair } = await check(FULL);
    assert.equal(before.condition, 'degraded', name);
    if (name in reasons) {
      assert.match(before.corrupt[0].reason, reasons[name]);
      assert.deepEqual(before.corrupt, [
        { server: server.identity, number, reason: before.corrupt[0].reason },
      ]);
      assert.equal(callsOf('reportCorruption').length, 1);
      assert.equal(server.callsOf('reportCorruption')[0].args[2], number);
    }
    assert.deepEqual(
      [repair.after.condition, repair.after.corrupt, repair.problem],
      ['healthy', [], undefined],
      name,
    );
    assert.deepEqual(shares().map(withoutLease), originals, name);
  }
  assert.equal(readdirSync(join(shares()[0].server.directory, 'storage/corrupt')).length, 1);
});

test('a share of many segments is verified in bounded reads, to its last node', async (t) => {
  const options = {
    embedded: true,
    servers: 2,
    needed: 1,
    total: 2,
    size: 1100 * 2048,
    maxSegmentSize: 2048,
  };
  const { check, shares, callsOf } = await setUp(t, options);
  assert.equal((await check({ verify: true })).before.condition, 'healthy');
  assert.ok(callsOf('readShare').every(({ args }) => args[3].length <= 2 ** 20));
  corruptShare(shares()[0], 36 + 1000 * 2048);
  new Map(damages('CHK')).get('flipped block leaf')(shares()[1].path);
  const { before, repair } = await check(FULL);
  assert.deepEqual(before.corrupt.map(({ reason }) => reason).sort(), [
    'its block 1000 is wrong',
    'its block hash tree is wrong',
  ]);
  assert.deepEqual([repair.after.condition, repair.after.corrupt], ['healthy', []]);
});

test('a corrupt share on a remote server is worked around, once', async (t) => {
  const { check, shares, callsOf, clearCalls } = await setUp(t);
  corruptShare(shares()[0], 40);
  const { after } = (await check(FULL)).repair;
  assert.deepEqual([after.condition, after.happiness, after.corrupt.length], ['healthy', 5, 1]);
  clearCalls();
  assert.equal((await check(FULL)).repair, undefined);
  assert.deepEqual(callsOf('allocate'), []);
});

test('nothing is set aside when the file cannot do without it, or on the word of another cap', async (t) => {
  const { grid, cap, check, shares, servers, callsOf } = await setUp(t, { embedded: true });
  const mistyped = new ChkVerifyCap(cap.storageIndex, { ...cap, uriExtensionHash: seededBytes(32) });
  const originals = shares().map(withoutLease);
  assert.equal((await grid.check(mistyped, FULL)).repair.after.condition, 'lost');
  assert.deepEqual([shares().map(withoutLease), callsOf('reportCorruption')], [originals, []]);

  for (const share of shares().slice(0, 3)) corruptShare(share, 40);
  const damaged = shares().map(withoutLease);
  assert.equal((await check(FULL)).repair.after.condition, 'lost');
  assert.deepEqual(shares().map(withoutLease), damaged);
  assert.equal(servers.flatMap((server) => server.shareFiles()).length, 5);
});

test('a forged cap, with its own shares under the same storage index, displaces no real share', async (t) => {
  const { grid, cap, shares, addServer } = await setUp(t, { embedded: true });
  const forger = await setUp(t, { servers: 1, needed: 1, total: 5, size: 100 });
  const remote = await addServer();
  const forged = withoutLease(forger.shares()[0]).subarray(12);
  const lease = { renew: seededBytes(32), cancel: seededBytes(32) };
  const real = shares();
  const originals = real.map(withoutLease);
  await (await remote.allocate(cap.storageIndex, [0], forged.length, lease)).writers.get(0).write(0, forged);
  const { before } = await grid.check(new ChkVerifyCap(cap.storageIndex, forger.cap), FULL);
  assert.deepEqual([before.condition, before.corrupt.length], ['degraded', 5]);
  assert.deepEqual(real.map(withoutLease), originals);
});

test('doubled-up shares spread to a new server, unless it is full', async (t) => {
  const { check, addServer, callsOf } = await setUp(t, { servers: 3 });
  assert.equal((await check(FULL)).repair, undefined);
  const newcomer = await addServer();
  newcomer.fill();
  assert.equal((await check(FULL)).repair, undefined);
  assert.deepEqual(callsOf('allocate'), []);
  newcomer.restore();
  const { before, improvable, repair } = await check({ repair: true });
  assert.deepEqual([before.condition, before.happiness, improvable], ['healthy', 3, true]);
  assert.deepEqual(
    [repair.after.condition, repair.after.happiness, repair.after.good.length],
    ['healthy', 4, 6],
  );
});

test('a deep check spreads the shares of healthy files and directories', async (t) => {
  const { grid, readCap, addServer } = await setUp(t, { servers: 4 });
  const { cap } = await grid.createDirectory([linkTo('file', readCap, '{}')]);
  await addServer();
  const spread = [];
  for await (const { report } of checkTree(grid, [{ name: 'root', cap }], { repair: true })) {
    spread.push([report.before.happiness, report.repair?.after.happiness]);
  }
  assert.deepEqual(spread, Array(2).fill([4, 5]));
});

test('repair settles while servers flap', async (t) => {
  const { check, servers, callsOf, clearCalls } = await setUp(t);
  for (let lap = 0; lap < 2; lap++) {
    clearCalls();
    for (const server of servers) {
      server.vanish();
      const { before, repair } = await check({ repair: true });
      assert.equal((repair?.after ?? before).condition, 'healthy');
      server.restore();
      await check({ repair: true });
    }
    assert.equal(callsOf('allocate').length, lap === 0 ? 5 : 0);
  }
});

test('a server that fails during a repair is replaced, and a grid without room is named', async (t) => {
  const { check, shares, servers } = await setUp(t);
  const [{ path, server }] = shares();
  rmSync(path);
  for (const each of servers) each.fill();
  assert.match((await check(FULL)).repair.problem, /full or read-only/);
  for (const each of servers) each.restore();
  server.hook('write', () => Promise.reject(new ServerError('its disk failed')));
  const { repair } = await check(FULL);
  assert.equal(new Set(repair.after.good.map(({ number }) => number)).size, 5);
  assert.match(repair.problem, /its disk failed/);
});

test('leases are renewed on the holders, and failures are counted', async (t) => {
  const { check, shares, callsOf } = await setUp(t, { servers: 7 });
  shares()[0].server.hook('addLease', () => Promise.reject(new ServerError('no')));
  const size = readFileSync(shares()[1].path).length;
  assert.deepEqual((await check({ addLease: true })).leases, { holders: 5, failed: 1 });
  assert.equal(callsOf('addLease').length, 5);
  assert.equal(readFileSync(shares()[1].path).length, size, 'the lease of the upload was renewed');
});

test('a hung server is waited for once, and is asked again when it is back', async (t) => {
  const { check, servers } = await setUp(t, { timing: { patience: 200 } });
  servers[0].hang();
  for (let count = 0; count < 10; count++) {
    assert.ok((await check({ addLease: true })).before.silent.includes(servers[0].identity));
  }
  assert.deepEqual(
    servers[0].calls.map(({ method }) => method),
    ['listShares', 'space'],
  );
  servers[0].restore();
  await until(async () => (await check()).before.condition === 'healthy');
});

test('a repair can be cancelled, and leaves no upload open', async (t) => {
  const { check, shares, callsOf } = await setUp(t);
  const [{ path, server }] = shares();
  rmSync(path);
  const controller = new AbortController();
  server.hook('write', () => new Promise(() => controller.abort(new Error('stop'))));
  await assert.rejects(check({ ...FULL, signal: controller.signal }), /stop/);
  assert.equal(callsOf('abort').length, 1);
});

test('a plan restores every share, loses no happiness, and leaves nothing for the next plan', () => {
  const pairs = fc.array(fc.tuple(fc.nat(5), fc.nat(4)), { maxLength: 12 });
  const property = fc.property(pairs, pairs, fc.subarray([0, 1, 2, 3, 4, 5]), (held, blocked, writable) => {
    const isBlocked = (server, share) => blocked.some(([a, b]) => a === server && b === share);
    const holdings = new Map([0, 1, 2, 3, 4, 5].map((server) => [server, []]));
    for (const [server, share] of held) holdings.get(server).push(share);
    const before = happiness(holdings);
    for (const [server, shares] of planRepair(5, writable, holdings, isBlocked)) {
      assert.ok(writable.includes(server) && !shares.some((share) => isBlocked(server, share)));
      holdings.get(server).push(...shares);
    }
    const existing = [...holdings.values()].flat();
    for (let share = 0; share < 5; share++) {
      assert.ok(existing.includes(share) || writable.every((server) => isBlocked(server, share)));
    }
    assert.ok(happiness(holdings) >= (blocked.length > 0 ? before : Math.min(5, writable.length)));
    assert.equal(planRepair(5, writable, holdings, isBlocked).size, 0);
  });
  fc.assert(property, { seed: 7, numRuns: 1000 });
});

test('replacing every server, one at a time, loses no file of any kind', async (t) => {
  const { grid, readCap, data, servers, addServer } = await setUp(t);
  const formats = ['SDMF', 'MDMF'];
  const entries = [linkTo('a file with a name of some length', readCap, '{}')];
  const files = await Promise.all(formats.map((format) => grid.createMutable(format, bufferSource(data))));
  const directories = [await grid.createImmutableDirectory(entries)];
  for (const format of formats) directories.push((await grid.createDirectory(entries, { format })).cap);

  for (const old of [...servers]) {
    old.vanish();
    await addServer();
    for (const cap of [readCap.verifier(), ...files, ...directories]) {
      const { after } = (await grid.check(cap, { repair: true })).repair;
      assert.deepEqual([after.condition, after.happiness], ['healthy', 5], String(cap));
    }
  }
  assert.deepEqual(await contentOf(await grid.openImmutable(readCap)), data);
  for (const cap of files) assert.deepEqual(await contentOf(await grid.openMutable(cap)), data);
  for (const cap of directories)
    assert.deepEqual((await grid.readDirectory(cap)).get(entries[0].name), entries[0]);
});
