import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as tick } from 'node:timers/promises';
import { LIMITS } from '#sftp/ssh/limits.js';
import { Throttle, sourceOf } from '#sftp/ssh/throttle.js';

const { signal } = new AbortController();
const wrong = async () => false;
const right = async () => true;

test('pauses grow with the failures of a source, and a right password does not reset them', async () => {
  const pauses = [];
  const throttle = new Throttle(LIMITS, async (ms) => pauses.push(ms / 1000));
  await throttle.refuseKey('a');
  for (let count = 0; count < 9; count++) await throttle.tryPassword('a', wrong, signal);
  assert.deepEqual(pauses.splice(0), [0, 1, 1, 1, 2, 4, 8, 16, 30, 30]);
  await throttle.tryPassword('a', right, signal);
  await throttle.tryPassword('a', wrong, signal);
  await throttle.refuseKey('a');
  await throttle.tryPassword('b', wrong, signal);
  assert.deepEqual(pauses, [30, 30, 1, 1]);
});

test('a second guess waits out the pause of the first, and other sources do not', async () => {
  const ends = [];
  const throttle = new Throttle(LIMITS, () => new Promise((resolve) => ends.push(resolve)));
  let isChecked = false;
  const first = throttle.tryPassword('a', wrong, signal);
  const second = throttle.tryPassword('a', async () => (isChecked = true), signal);
  assert.equal(await throttle.tryPassword('b', right, signal), true);
  await tick();
  assert.equal(isChecked, false);
  ends[0]();
  assert.deepEqual([await first, await second], [false, true]);
});

test('an IPv6 network is one source', () => {
  const sources = ['2001:db8::1', '2001:db8:0:0:1:2:3:4', '2001:db8:0:1::', '::1', '192.0.2.1'].map(sourceOf);
  assert.deepEqual(sources, [
    '2001:db8:0:0::/64',
    '2001:db8:0:0::/64',
    '2001:db8:0:1::/64',
    '0:0:0:0::/64',
    '192.0.2.1',
  ]);
});
