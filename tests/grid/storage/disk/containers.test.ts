import assert from 'node:assert/strict';
import { readFileSync, statSync } from 'node:fs';
import { test } from 'node:test';
import fc from 'fast-check';
import { fromBase32 } from '#grid/encoding/base32.js';
import { ServerError } from '#grid/errors.js';
import { WrongSecretError } from '#grid/storage/errors.js';
import { seededBytes } from '../../../support/random.js';
import { needsShared } from '../../../support/shared.js';
import { PYTHON_SHARES, pythonGrid, testIdentity } from '../../../support/test-grid.js';
import { ALL, ENABLER, LARGE, leaseOf, openStore } from './store.js';

const hex = (text) => Buffer.from(text, 'hex');
// As Tahoe-LAFS 1.20 computes them.
const MAGIC = {
  1: hex('5461686f65206d757461626c6520636f6e7461696e65722076310a750944038e'),
  2: hex('5461686f65206d757461626c6520636f6e7461696e65722076320ac355219925'),
};
const HASHED_LEASE_1 = {
  renew: hex('f40ceaf86e5776923332b8d8fd3bef849cadb19c6996bc272af1f648d9566a4c'),
  cancel: hex('42346c4ef5be85eec2f8c6ed231072540de2badaaa9496e308e4227f7f4596ea'),
};
const NOW = 1_700_000_000;
const DAY = 86_400;
const EXPIRY = NOW + 31 * DAY;
const DATA = seededBytes(300);
const { tubId } = testIdentity('s1');
const now = () => NOW * 1000;

const u32 = (value) => hex(value.toString(16).padStart(8, '0'));
const u64 = (value) => hex(value.toString(16).padStart(16, '0'));

/** Containers built from the specification, apart from the code under test. Leases are `[secrets, expiry]`. */
const container = {
  immutable(version, data, leases) {
    const records = leases.flatMap(([{ renew, cancel }, expiry]) => [u32(0), renew, cancel, u32(expiry)]);
    return Buffer.concat([u32(version), u32(data.length), u32(leases.length), data, ...records]);
  },
  mutable(version, data, leases) {
    const records = leases.map(([{ renew, cancel }, expiry]) =>
      Buffer.concat([u32(1), u32(expiry), renew, cancel, tubId]),
    );
    const head = [
      MAGIC[version],
      tubId,
      ENABLER,
      u64(data.length),
      u64(468 + data.length),
      ...records.slice(0, 4),
    ];
    const further = records.slice(4);
    return Buffer.concat([Buffer.concat(head, 468), data, u32(further.length), ...further]);
  },
};

for (const kind of ['immutable', 'mutable']) {
  test(`a new ${kind} share is a version 2 container with a hashed lease`, async () => {
    const store = await openStore({ now });
    await store.put(kind, DATA);
    assert.deepEqual(store.raw(), container[kind](2, DATA, [[HASHED_LEASE_1, EXPIRY]]));
  });

  for (const [version, stored] of [
    [1, leaseOf(1)],
    [2, HASHED_LEASE_1],
  ]) {
    test(`a lease in a version ${version} ${kind} container is renewed, and never shortened`, async () => {
      const store = await openStore({ now });
      for (const [before, after] of [
        [NOW, EXPIRY],
        [EXPIRY + DAY, EXPIRY + DAY],
      ]) {
        store.plant(container[kind](version, DATA, [[stored, before]]));
        await store.lease(1);
        assert.deepEqual(store.raw(), container[kind](version, DATA, [[stored, after]]));
        assert.deepEqual(await store.read(kind), DATA);
      }
    });
  }

  // With 430 bytes of data, the expiry of an immutable share's first lease lies across two sectors.
  for (const size of [430, LARGE]) {
    test(`seven clients add and renew leases on one ${kind} share of ${size} bytes`, async () => {
      let seconds = NOW;
      const store = await openStore({ now: () => seconds * 1000 });
      const data = seededBytes(size);
      const clients = [1, 2, 3, 4, 5, 6, 7];
      store.plant(container[kind](1, data, []));
      for (seconds of [NOW, NOW + DAY]) {
        for (const client of clients) await store.lease(client);
        const leases = clients.map((client) => [leaseOf(client), seconds + 31 * DAY]);
        assert.ok(store.raw().equals(container[kind](1, data, leases)));
      }
    });
  }

  test(`one ${kind} container cut at any length gives a prefix or an error, and can be replaced`, async () => {
    const store = await openStore();
    const data = DATA.subarray(0, 100);
    const whole = container[kind](2, data, [[HASHED_LEASE_1, EXPIRY]]);
    const dataEnd = (kind === 'mutable' ? 468 : 12) + data.length;
    for (let length = 0; length < whole.length; length += length < 20 || length > dataEnd - 5 ? 1 : 13) {
      store.plant(whole.subarray(0, length));
      await store.lease(2);
      if ((await store.list(kind)).length === 0)
        await assert.rejects(store.read(kind), /cut short|damaged header/);
      else {
        const read = await store.read(kind);
        assert.deepEqual(read, data.subarray(0, length >= dataEnd ? data.length : read.length));
      }
      if (length < dataEnd) await store.put(kind, data);
      assert.deepEqual(await store.read(kind), data);
    }
  });

  test(`damage to the header of one ${kind} container harms no other share`, async () => {
    const store = await openStore();
    const whole = container[kind](2, DATA, [[HASHED_LEASE_1, EXPIRY]]);
    const refusal = (error) =>
      assert.ok(error instanceof ServerError && !(error.cause instanceof RangeError), error);
    store.plant(whole, 1);
    const position = fc.nat(kind === 'mutable' ? 110 : 11);
    const property = fc.asyncProperty(position, fc.integer({ min: 1, max: 255 }), async (at, flip) => {
      const damaged = Buffer.from(whole);
      damaged[at] ^= flip;
      store.plant(damaged);
      await store.read(kind).catch(refusal);
      await store.lease(2).catch(refusal);
      assert.ok((await store.list(kind)).includes(1));
      assert.deepEqual(await store.read(kind, 1), DATA);
      assert.ok(statSync(store.path()).size < 2 * whole.length);
    });
    await fc.assert(property, { seed: 1, numRuns: 80 });
  });
}

test('a version 1 mutable share keeps its version and all its leases as it grows and shrinks', async () => {
  const store = await openStore({ now });
  const leases = [1, 2, 3, 4, 5, 6].map((client) => [leaseOf(client), EXPIRY]);
  store.plant(container.mutable(1, DATA, leases));
  for (const size of [5000, 10]) {
    await store.put('mutable', seededBytes(size));
    assert.deepEqual(store.raw(), container.mutable(1, seededBytes(size), leases));
  }
});

test('bytes that Tahoe-LAFS left behind when it shortened a share never come back', async () => {
  const store = await openStore();
  for (const size of [300, 2 * LARGE]) {
    const bytes = container.mutable(1, Buffer.alloc(size + 100, 0xff), []);
    bytes.set(u64(size), 84);
    store.plant(bytes);
    await store.slot({ 0: { writes: [{ offset: size + 50, data: hex('01') }] } });
    assert.deepEqual(
      (await store.read('mutable')).subarray(size),
      Buffer.concat([Buffer.alloc(50), hex('01')]),
    );
  }
});

test('a container of a later version is refused by name, and never replaced', async () => {
  const store = await openStore();
  const newer = Buffer.concat([Buffer.from('Tahoe mutable container v3\n')], 600);
  for (const bytes of [container.immutable(3, DATA, []), newer]) {
    store.plant(bytes);
    await assert.rejects(store.list('mutable'), /version 3.*upgrade/);
    await assert.rejects(store.read('immutable'), /version 3.*upgrade/);
    await assert.rejects(store.put('mutable', DATA), /version 3/);
    assert.equal((await store.allocate([0], 10)).writers.size, 0);
    assert.deepEqual(store.raw(), bytes);
  }
});

test(
  'every share that Tahoe-LAFS wrote is served whole, and takes a lease',
  needsShared(PYTHON_SHARES),
  async () => {
    const grid = await pythonGrid();
    const seen = new Set();
    for (const { server, storageIndex, shareNumber, path } of grid.shareFiles()) {
      const index = fromBase32(storageIndex);
      const before = readFileSync(path);
      const kind = before.subarray(0, 32).equals(MAGIC[2]) ? 'mutable' : 'immutable';
      const data =
        kind === 'mutable'
          ? before.subarray(468, 468 + Number(before.readBigUInt64BE(84)))
          : before.subarray(12, -72 * before.readUInt32BE(8));
      seen.add(kind);
      assert.ok((await server.listShares(kind, index)).includes(shareNumber));
      await server.addLease(index, leaseOf(1));
      assert.ok(readFileSync(path).includes(HASHED_LEASE_1.renew));
      assert.ok(data.equals(await server.readShare(kind, index, shareNumber, ALL)));
      if (kind === 'mutable') {
        const request = { lease: leaseOf(1), updates: new Map(), reads: [] };
        await assert.rejects(
          server.updateSlot(index, { ...request, writeEnabler: ENABLER }),
          WrongSecretError,
        );
        assert.ok(
          (await server.updateSlot(index, { ...request, writeEnabler: before.subarray(52, 84) })).success,
        );
      }
    }
    assert.equal(seen.size, 2);
  },
);
