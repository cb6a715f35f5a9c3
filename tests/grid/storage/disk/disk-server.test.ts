import assert from 'node:assert/strict';
import { existsSync, readFileSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { ServerError } from '#grid/errors.js';
import {
  ConflictingWriteError,
  NoSpaceError,
  NoSuchShareError,
  OutOfRangeError,
  WrongSecretError,
} from '#grid/storage/errors.js';
import { interceptingWrites, systemError } from '../../../support/disk-faults.js';
import { seededBytes } from '../../../support/random.js';
import { ALL, INDEX, LARGE, leaseOf, openStore } from './store.js';

const DATA = seededBytes(200);
const incoming = ({ directory }) => readdirSync(join(directory, 'shares/incoming'));

test('a share sent in any overlapping pieces appears with its last byte, and not before', async () => {
  const store = await openStore();
  const pieces = fc.array(fc.tuple(fc.nat(DATA.length), fc.nat(80)), { maxLength: 12 });
  let number = 0;
  const property = fc.asyncProperty(pieces, async (ranges) => {
    const writer = (await store.allocate([++number], DATA.length)).writers.get(number);
    const sent = Buffer.alloc(DATA.length);
    for (const [offset, length] of [...ranges, [0, DATA.length]]) {
      if (!sent.includes(0)) break;
      await assert.rejects(store.read('immutable', number), NoSuchShareError);
      await writer.write(offset, DATA.subarray(offset, offset + length));
      sent.subarray(offset, offset + length).fill(1);
      assert.equal(writer.missing.bytes, sent.filter((byte) => byte === 0).length);
    }
    assert.deepEqual(await store.read('immutable', number), DATA);
  });
  await fc.assert(property, { seed: 1, numRuns: 30 });
});

test('an upload refuses contradicting bytes and bytes past its end, and goes on', async () => {
  const store = await openStore();
  const writer = (await store.allocate([0], DATA.length)).writers.get(0);
  await writer.write(0, DATA.subarray(0, 100));
  await assert.rejects(writer.write(90, Buffer.alloc(20)), ConflictingWriteError);
  await assert.rejects(writer.write(100, DATA), OutOfRangeError);
  await writer.write(100, DATA.subarray(100));
  assert.deepEqual(await store.read('immutable', 0, { offset: 150, length: 500 }), DATA.subarray(150));
  assert.equal((await store.read('immutable', 0, { offset: 2 ** 40, length: 5 })).length, 0);
});

test('of two uploads of one share the first stays, and both hold a lease', async () => {
  const store = await openStore();
  const [first, second] = await Promise.all([1, 2].map((client) => store.allocate([0], 200, client)));
  await first.writers.get(0).write(0, DATA);
  await second.writers.get(0).write(0, Buffer.alloc(200));
  const third = await store.allocate([0, 1], 200, 3);
  assert.deepEqual([third.alreadyHave, [...third.writers.keys()]], [[0], [1]]);
  assert.deepEqual(await store.read('immutable'), DATA);
  assert.equal(store.raw().readUInt32BE(8), 3);
});

test('an upload that is aborted, idle or cut off by a stop leaves nothing', async () => {
  for (const ending of ['abort', 'idle', 'stop']) {
    const store = await openStore(ending === 'idle' ? { uploadIdleTimeoutMs: 200 } : {});
    const writer = (await store.allocate([0], 500)).writers.get(0);
    await writer.write(0, DATA);
    if (ending === 'abort') await writer.abort();
    if (ending === 'stop') await store.server.close();
    while (ending === 'idle' && incoming(store).length > 0) await sleep(20);
    await assert.rejects(writer.write(200, DATA), ServerError);
    assert.deepEqual([incoming(store), existsSync(store.path())], [[], false]);
  }
});

for (const base of [0, LARGE, 2 ** 20 - 700]) {
  test(`a slot of about ${base} bytes behaves as a byte array does`, async () => {
    const offset = fc.oneof(
      fc.nat(700),
      fc.nat(1500).map((near) => base + near),
    );
    const write = fc.record({ offset, data: fc.uint8Array({ maxLength: 700, size: 'max' }) });
    const newLength = fc.option(
      fc.nat(2000).map((near) => base + near + 1),
      { nil: undefined },
    );
    const updates = fc.array(fc.record({ writes: fc.array(write, { maxLength: 4 }), newLength }), {
      maxLength: 6,
    });
    const store = await openStore();
    const property = fc.asyncProperty(updates, async (sequence) => {
      let model = seededBytes(base + 100);
      await store.put('mutable', model);
      for (const [step, update] of sequence.entries()) {
        for (const { offset, data } of update.writes) {
          model = Buffer.concat([model], Math.max(model.length, offset + data.length));
          model.set(data, offset);
        }
        model = model.subarray(0, update.newLength);
        await store.slot({ 0: update }, { lease: leaseOf(step) });
        assert.ok(model.equals(await store.read('mutable')));
      }
    });
    await fc.assert(property, { seed: 2, numRuns: 20 });
  });
}

test('a write far past the end of a slot leaves zeros between', async () => {
  const store = await openStore();
  await store.slot({ 0: { writes: [{ offset: 3 * 2 ** 20, data: DATA }] } });
  assert.ok(Buffer.concat([Buffer.alloc(3 * 2 ** 20), DATA]).equals(await store.read('mutable')));
});

test('one failed test stops the writes to every share, and reads show the state before', async () => {
  const store = await openStore();
  await store.put('mutable', DATA);
  const writes = [{ offset: 0, data: Buffer.from('new') }];
  const expecting = (specimen) => ({ writes, tests: [{ offset: 198, length: 5, specimen }] });
  const reads = [{ offset: 0, length: 3 }];
  const before = new Map([[0, [DATA.subarray(0, 3)]]]);
  const attempt = (specimen) =>
    store.slot({ 1: expecting(Buffer.alloc(0)), 0: expecting(specimen) }, { reads });
  for (const wrong of [Buffer.alloc(0), Buffer.alloc(2), DATA.subarray(198, 199)]) {
    assert.deepEqual(await attempt(wrong), { success: false, reads: before });
  }
  assert.deepEqual(await store.list('mutable'), [0]);
  assert.deepEqual(await attempt(DATA.subarray(198)), { success: true, reads: before });
  assert.deepEqual(await store.list('mutable'), [0, 1]);
  await store.slot({ 0: { newLength: 0 }, 1: { newLength: 0 } });
  assert.equal(existsSync(dirname(store.path())), false);
});

test('of racing writers exactly one wins, and no reader sees a mixture', async () => {
  const store = await openStore();
  await store.put('mutable', Buffer.alloc(LARGE));
  const tests = [{ offset: 0, length: 1, specimen: Buffer.of(0) }];
  const results = await Promise.all(
    [1, 2, 3, 4, 5, 6].map(async (value) => {
      const writes = [0, LARGE - 1].map((offset) => ({ offset, data: Buffer.of(value) }));
      const [{ success }, read] = await Promise.all([
        store.slot({ 0: { tests, writes } }),
        store.read('mutable'),
      ]);
      assert.equal(read[0], read[LARGE - 1]);
      return success;
    }),
  );
  assert.equal(results.filter(Boolean).length, 1);
});

test('a wrong write enabler can neither change, add nor delete a share', async () => {
  const store = await openStore();
  await store.put('mutable', DATA);
  const writes = [{ offset: 0, data: Buffer.of(1) }];
  for (const updates of [{ 0: { writes } }, { 1: { writes } }, { 0: { newLength: 0 } }]) {
    await assert.rejects(store.slot(updates, { writeEnabler: Buffer.alloc(32) }), WrongSecretError);
  }
  assert.deepEqual([await store.list('mutable'), await store.read('mutable')], [[0], DATA]);
});

test('a share of one kind is not reached as the other', async () => {
  for (const [kind, other] of [
    ['mutable', 'immutable'],
    ['immutable', 'mutable'],
  ]) {
    const store = await openStore();
    await store.put(kind, DATA);
    await assert.rejects(store.put(other, DATA), ConflictingWriteError);
    await assert.rejects(store.read(other), NoSuchShareError);
    assert.deepEqual(await store.list(other), []);
  }
});

test('numbers outside their range are refused', async () => {
  const store = await openStore();
  const requests = [
    () => store.allocate([256], 1),
    () => store.allocate([0], -1),
    () => store.read('mutable', 0.5),
    () => store.read('mutable', 0, { offset: -1, length: 1 }),
    () => store.slot({ 0: { writes: [{ offset: NaN, data: DATA }] } }),
    () => store.slot({}, { reads: Array(2000).fill(ALL) }),
    () => store.server.listShares('mutable', Buffer.alloc(3)),
    () => store.server.addLease(INDEX, { renew: Buffer.alloc(1), cancel: Buffer.alloc(32) }),
  ];
  for (const request of requests) await assert.rejects(request, OutOfRangeError);
  await assert.rejects(store.slot({ 0: { writes: [{ offset: 2 ** 52, data: DATA }] } }), NoSpaceError);
});

for (const options of [{ readOnly: true }, { reservedSpace: 2 ** 60 }]) {
  test(`with ${Object.keys(options)}, no new share is taken, and old slots still change`, async () => {
    const writable = await openStore();
    await writable.put('mutable', DATA);
    const store = await openStore({ home: writable.home, ...options });
    assert.equal((await store.server.space()).available, 0);
    assert.equal((await store.server.allocate(Buffer.alloc(16), [0], 1, leaseOf(1))).writers.size, 0);
    await assert.rejects(store.put('mutable', DATA, 1), NoSpaceError);
    await store.put('mutable', seededBytes(500));
    assert.deepEqual(await store.read('mutable'), seededBytes(500));
  });
}

test('space promised to an upload is given to no other until it ends', async () => {
  const store = await openStore();
  const size = Math.floor((await store.server.space()).available * 0.7);
  const { writers } = await store.allocate([0, 1], size);
  assert.deepEqual([...writers.keys()], [0]);
  assert.equal((await store.allocate([2], size)).writers.size, 0);
  await writers.get(0).abort();
  assert.equal((await store.allocate([2], size)).writers.size, 1);
});

test('a store on a read-only filesystem starts and serves', async () => {
  const { home, put } = await openStore();
  await put('mutable', DATA);
  const refuse = (name, proceed) =>
    name.endsWith('sync') ? proceed() : Promise.reject(systemError('EROFS'));
  await interceptingWrites(refuse, async () => {
    const store = await openStore({ home });
    await assert.rejects(store.put('mutable', Buffer.of(1)), /EROFS/);
    assert.deepEqual(await store.read('mutable'), DATA);
  });
});

test('a store works on after its shares are deleted', async () => {
  for (const kind of ['mutable', 'immutable']) {
    const store = await openStore();
    for (const folder of ['shares', '.']) {
      await store.put(kind, DATA, 1);
      rmSync(join(store.directory, folder), { recursive: true });
      assert.deepEqual(await store.list(kind), []);
      await store.put(kind, DATA);
      assert.deepEqual(await store.read(kind), DATA);
    }
  }
});

test('a store that is moved away fails; it neither looks empty nor is made anew', async () => {
  const store = await openStore();
  await store.put('mutable', DATA);
  renameSync(store.home, `${store.home}.away`);
  const requests = [
    () => store.list('mutable'),
    () => store.read('mutable'),
    () => store.lease(1),
    () => store.slot({ 0: { tests: [{ ...ALL, specimen: DATA }] } }),
    () => store.allocate([0], 1),
  ];
  for (const request of requests) await assert.rejects(request, { name: 'ServerError' });
  assert.equal(existsSync(store.home), false);
});

test('a corruption advisory is filed as plain text, and only for a share that exists', async () => {
  const store = await openStore();
  await store.put('immutable', DATA);
  await assert.rejects(store.server.reportCorruption('immutable', INDEX, 1, 'bad'), NoSuchShareError);
  await store.server.reportCorruption('immutable', INDEX, 0, 'bad \x1b[2J hash');
  const folder = join(store.directory, 'corruption-advisories');
  const reports = readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8'));
  assert.equal(reports.length, 1);
  assert.match(
    reports[0],
    /^report: Share Corruption\ntype: immutable\n.*\nshare_number: 0\n\nbad \?\[2J hash/,
  );
});
