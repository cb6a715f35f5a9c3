import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { setImmediate as settled } from 'node:timers/promises';
import { Dashboard } from '#admin/tui/dashboard.js';
import { plainText } from '#admin/tui/draw/line.js';

/** A screen whose daemon gives no figures, but does the work in `source`. */
function screenOn(source) {
  const dashboard = new Dashboard({ snapshot: () => Promise.reject(new Error('away')), ...source }, () => {});
  return {
    dashboard,
    async press(...keys) {
      for (const key of keys) {
        dashboard.press(key);
        await settled();
      }
      return dashboard.draw({ width: 80, height: 24 }).map(plainText).join('\n');
    },
  };
}

function sweeping() {
  const runs = [];
  const report = { roots: ['tahoe:'], unreachable: { objects: 2, shares: 10, bytes: 2048 } };
  async function gc(flags) {
    if (flags.run) runs.push(flags);
    return { kind: 'unreachable', report };
  }
  return { runs, ...screenOn({ gc }) };
}

test('gc deletes only after "yes" to a question that says what is lost', async () => {
  const { runs, press, dashboard } = sweeping();
  assert.match(
    await press('5', 'u'),
    /Delete 2 unreachable objects \(2\.0 KiB in 10 shares\)[^]*for good[^]*tahoe:/,
  );
  for (const answer of [['return'], ['y', 'return'], [...'yes', 'escape', 'return'], [...'q1', 'return']]) {
    assert.doesNotMatch(await press(...answer), /Type yes/);
    assert.match(await press('u'), /Type yes/);
  }
  assert.deepEqual(runs, []);
  assert.equal(dashboard.signal.aborted, false);
  await press(...'yes', 'return');
  assert.deepEqual(runs, [{ unreachable: true, run: true }]);
});

test('a question that is old, or that the terminal is too small to show, cannot be answered', async (t) => {
  t.mock.timers.enable({ apis: ['Date'] });
  const { runs, press, dashboard } = sweeping();
  await press('5', 'u', ...'yes');
  dashboard.draw({ width: 30, height: 5 });
  assert.match(await press('return'), /Type yes/);
  t.mock.timers.tick(6 * 60_000);
  assert.doesNotMatch(await press('return'), /Type yes/);
  assert.deepEqual(runs, []);
});

test('a check shows its progress, goes on behind other views, and ends with x or with the screen', async () => {
  const signals = [];
  const { press } = screenOn({
    async deepCheck(flags, onProgress, signal) {
      signals.push(signal);
      onProgress({ checked: 7, healthy: 6, repaired: 0, degraded: 1, lost: 0, waiting: 2 });
      await once(signal, 'abort');
      throw signal.reason;
    },
  });
  assert.match(await press('4', 'r', 'c'), /7 objects: 6 healthy, 1 degraded, 0 lost; 2 to repair/);
  assert.match(await press('1', 'x'), /4 Health\*/);
  assert.match(await press('4', 'x'), /Check and repair was cancelled/);
  await press('v', 'q');
  assert.deepEqual(
    signals.map(({ aborted }) => aborted),
    [true, true],
  );
});

test('the grid lists silent nodes first, leaves them out of the total, and scrolls', async () => {
  const nodes = [...Array(30).keys()].map((number) => ({
    url: `http://127.0.0.1:${3000 + number}/`,
    nickname: `node${number}`,
    seenAt: Date.now() - (number === 9 ? 3_600_000 : 0),
    problem: number === 9 ? 'refused' : undefined,
    counters: {},
    stats: { 'storage_server.disk_used': 1024, 'storage_server.disk_avail': 2048 },
  }));
  const { press } = screenOn({ gridNodes: async () => nodes });
  assert.match(
    await press('6'),
    /29\.0 KiB used, 58\.0 KiB left[^]*29 of 30 nodes[^]*> node9 +✗ 60 minutes ago/,
  );
  assert.match(await press('end'), /-30 of 30[^]*> node29 [^]*:3029/);
});
