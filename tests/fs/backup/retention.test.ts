import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { RULES, reasonsToKeep } from '#fs/backup/retention.js';

const NOW = new Date('2026-01-10T00:00Z');
const at = (...times) => times.map((name) => ({ name, time: new Date(`${name}Z`), isLatest: false }));
const kept = (snapshots, policy) =>
  reasonsToKeep(snapshots, policy, NOW).flatMap(({ snapshot, reasons }) =>
    reasons.length > 0 ? snapshot : [],
  );

test('each rule keeps the newest snapshot of the last periods that have one', () => {
  // 28 December and 4 January are Sundays.
  const snapshots = at(
    '2023-05-01T00:00',
    '2025-11-30T23:59',
    '2025-12-28T23:59',
    '2025-12-29T00:00',
    '2025-12-31T23:59',
    '2026-01-04T23:59',
    '2026-01-05T00:00',
    '2026-01-05T09:00',
  );
  for (const [policy, indexes] of [
    [{ last: 3 }, [5, 6, 7]],
    [{ daily: 3 }, [4, 5, 7]],
    [{ weekly: 3 }, [2, 5, 7]],
    [{ monthly: 3 }, [1, 4, 7]],
    [{ yearly: 9 }, [0, 4, 7]],
    [{ last: 2, daily: 0, yearly: 2 }, [4, 6, 7]],
  ]) {
    assert.deepEqual(
      kept(snapshots, policy).map((each) => snapshots.indexOf(each)),
      indexes,
      JSON.stringify(policy),
    );
  }
});

test('an empty policy is refused', () => {
  for (const policy of [{}, { last: 0, daily: 0 }]) assert.throws(() => kept([], policy), /keeps nothing/);
});

test('what is dated ahead stays and takes no place, and so does what Latest names', () => {
  const snapshots = at('2026-01-01T00:00', '2026-01-02T00:00', '2026-01-03T00:00', '2031-01-01T00:00');
  snapshots[0].isLatest = true;
  assert.deepEqual(kept(snapshots, { last: 1 }), snapshots.toSpliced(1, 1));
});

test('the newest always stays, and a second run removes nothing', () => {
  const hours = fc.uniqueArray(fc.nat(30_000), { minLength: 1, maxLength: 60 });
  const policies = fc.record(Object.fromEntries(RULES.map((rule) => [rule, fc.nat(4)])));
  const property = fc.property(hours, policies, (ages, policy) => {
    fc.pre(Object.values(policy).some(Boolean));
    const snapshots = ages.sort((a, b) => b - a).map((age) => ({ time: new Date(NOW - age * 3.6e6) }));
    const left = kept(snapshots, policy);
    assert.equal(left.at(-1), snapshots.at(-1));
    assert.deepEqual(kept(left, policy), left);
  });
  fc.assert(property, { seed: 1 });
});
