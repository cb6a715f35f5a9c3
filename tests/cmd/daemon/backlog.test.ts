import assert from 'node:assert/strict';
import { test } from 'node:test';
import { backlogOf, waitForGrid } from '#cmd/daemon/backlog.js';
import { encodeMessage } from '#cmd/daemon/control/wire.js';

const FAILURES = [{ path: '/a', reason: 'no servers' }];

/** Waits on a drive that never finishes, whose status is a function of the seconds that have passed. */
async function waitOn(t, statusAt, options = {}) {
  t.mock.timers.enable({ apis: ['setInterval'] });
  let seconds = 0;
  let givenUp;
  const drive = {
    status: () => ({
      pendingFiles: 1,
      pendingBytes: 1000,
      pendingChanges: 1,
      failures: [],
      ...statusAt(seconds),
    }),
    sync(signal) {
      givenUp = signal;
      return new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
    },
  };
  const waiting = waitForGrid(drive, options);
  while (!givenUp.aborted) {
    seconds += 0.25;
    t.mock.timers.tick(250);
  }
  return [(await waiting).outcome, Math.round(seconds)];
}

test('gives up 30 s after uploads begin to fail', async (t) => {
  assert.deepEqual(await waitOn(t, (at) => (at > 100 ? { failures: FAILURES } : {})), ['stalled', 130]);
});

test('goes on while something gets through', async (t) => {
  const status = (at) => ({ failures: FAILURES, pendingBytes: 1000 - Math.min(at, 200) });
  assert.deepEqual(await waitOn(t, status), ['stalled', 230]);
});

test('files that come and go are not progress', async (t) => {
  const status = (at) => ({ failures: FAILURES, pendingChanges: 1 + (Math.floor(at) % 2) });
  assert.deepEqual(await waitOn(t, status), ['stalled', 30]);
});

test('a slow upload that does not fail is waited for until the timeout', async (t) => {
  assert.deepEqual(await waitOn(t, () => ({}), { timeoutSeconds: 500 }), ['timeout', 500]);
});

test('a timeout is waited out, since the servers may come back', async (t) => {
  const status = () => ({ failures: FAILURES });
  assert.deepEqual(await waitOn(t, status, { timeoutSeconds: 90 }), ['timeout', 90]);
});

test('any backlog fits in a control message', () => {
  const text = '\x01'.repeat(5000);
  const failures = Array(10_000).fill({ path: text, reason: text });
  const value = backlogOf({ status: () => ({ failures }) });
  assert.equal(JSON.parse(encodeMessage({ type: 'progress', value })).value.failureCount, 10_000);
});
