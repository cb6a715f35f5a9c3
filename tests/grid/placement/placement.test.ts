import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { happiness } from '#grid/placement/happiness.js';
import { leaseSecrets } from '#grid/placement/lease-secrets.js';
import { permutedServers } from '#grid/placement/permute.js';
import { planShares } from '#grid/placement/plan.js';

const TOTAL = 5;
const ALL = [...Array(TOTAL).keys()];
const servers = fc.array(fc.record({ held: fc.subarray(ALL), writable: fc.boolean() }), { maxLength: 6 });
const check = (...parts) => fc.assert(fc.property(...parts), { seed: 1, numRuns: 500 });

/** Tries every pairing. */
function bestPairing([shares, ...others], taken = []) {
  if (!shares) return 0;
  const free = shares.filter((share) => !taken.includes(share));
  return Math.max(
    bestPairing(others, taken),
    ...free.map((share) => 1 + bestPairing(others, [...taken, share])),
  );
}

test('happiness is the size of the best pairing', () => {
  check(servers, (list) => {
    const holdings = list.map(({ held }) => held);
    assert.equal(happiness(new Map(holdings.entries())), bestPairing(holdings));
  });
});

test('a plan reaches the best happiness, places every share, and then has nothing to add', () => {
  check(servers, (list) => {
    const writable = list.filter((server) => server.writable);
    const plan = planShares(TOTAL, writable, new Map(list.map((server) => [server, server.held])));
    const after = new Map(list.map((server) => [server, [...server.held, ...(plan.get(server) ?? [])]]));
    assert.equal(happiness(after), bestPairing(list.map((server) => (server.writable ? ALL : server.held))));
    if (writable.length > 0) assert.equal(new Set([...after.values()].flat()).size, TOTAL);
    for (const [server, shares] of plan)
      assert.ok(server.writable && !shares.some((n) => server.held.includes(n)));
    assert.equal(planShares(TOTAL, writable, after).size, 0);
  });
});

test('a new file spreads evenly over the first servers', () => {
  check(fc.integer({ min: 1, max: 30 }), fc.integer({ min: 1, max: 30 }), (total, count) => {
    const plan = planShares(total, [...Array(count).keys()]);
    const loads = [...plan.values()].map((shares) => shares.length);
    assert.deepEqual([...plan.keys()], [...Array(Math.min(total, count)).keys()]);
    assert.ok(Math.max(...loads) - Math.min(...loads) <= 1);
  });
});

// The expected values below are those of Tahoe-LAFS 1.20.
const storageIndex = Buffer.alloc(16, 'i');
const known = [...'abcdef'].map((id) => ({
  identity: { id, permutationSeed: Buffer.alloc(32, id), tubId: Buffer.alloc(20, id) },
}));

test('servers come in the order of Tahoe-LAFS, the preferred ones first', () => {
  const order = (...preferred) =>
    permutedServers({ servers: () => known, preferredServers: new Set(preferred) }, storageIndex)
      .map(({ identity }) => identity.id)
      .join('');
  assert.equal(order(), 'acedbf');
  assert.equal(order('f'), 'facedb');
});

test('lease secrets are those of Tahoe-LAFS', () => {
  const { renew, cancel } = leaseSecrets({ leaseSecret: Buffer.alloc(32, 's') }, storageIndex, known[0]);
  assert.equal(renew.toString('hex'), '230c7e510e5fed435b988e4a59a569d7794549e5503ad1ab16e3c6bd83f51cc1');
  assert.equal(cancel.toString('hex'), 'dc0085d8fe338164baf209ee09bdcf4dd6f7fa0b46c9006954cd3bc6c678b37d');
});
