import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { OperationHandles } from '#admin/web/operations/handles.js';

const DAY = 86_400_000;

function table(t, limits = {}) {
  const clock = { now: 0 };
  const handles = new OperationHandles(limits, () => clock.now);
  t.after(() => handles.close());
  function start(name, retainSeconds) {
    const job = {
      run: (control) =>
        new Promise((resolve, reject) => {
          const settled = (settle) => (value) => nextTurn(settle(value));
          Object.assign(job, control, { finish: settled(resolve), fail: settled(reject) });
        }),
    };
    handles.start(name, job, retainSeconds);
    return job;
  }
  const isGone = (name) => assert.throws(() => handles.status(name), { status: 404 });
  return { clock, handles, start, isGone };
}

test('a handle lasts while it runs, four days uncollected, and a day once collected', async (t) => {
  const { clock, handles, start, isGone } = table(t);
  start('running');
  await Promise.all([start('left').finish(), start('collected').finish()]);
  clock.now = 4 * DAY - 1;
  assert.equal(handles.status('collected').progress.state, 'finished');
  clock.now++;
  isGone('left');
  clock.now += DAY - 1;
  isGone('collected');
  assert.equal(handles.status('running').progress.state, 'running');
});

test('retain-for can be renewed, and its end cancels the work', (t) => {
  const { clock, handles, start, isGone } = table(t);
  const job = start('a', 10);
  clock.now = 9000;
  handles.status('a', { retainSeconds: 10 });
  clock.now = 18_999;
  handles.status('a', { releaseIfDone: true });
  assert.equal(job.signal.aborted, false);
  clock.now++;
  isGone('a');
  assert.equal(job.signal.aborted, true);
});

test('cancelling, reusing the name and closing each stop the work', (t) => {
  const { handles, start, isGone } = table(t);
  const jobs = [start('a'), start('b'), start('b')];
  handles.cancel('a');
  isGone('a');
  assert.deepEqual(
    jobs.map(({ signal }) => signal.aborted),
    [true, true, false],
  );
  handles.close();
  assert.ok(jobs[2].signal.aborted);
});

test('handles, running operations and results are bounded, and their room comes back', async (t) => {
  const { handles, start } = table(t, { handles: 3, running: 2, resultBytes: 100 });
  const [a, b] = [start('a'), start('b')];
  assert.throws(() => start('c'), { status: 503, message: /2 operations are running/ });
  a.keep(60);
  b.keep(40);
  assert.throws(() => b.keep(1), { status: 507 });
  await Promise.all([a.finish(), b.fail(new Error('too large'))]);
  const c = start('c');
  c.keep(40);
  assert.throws(() => start('d'), { status: 503, message: /3 handles/ });
  handles.status('a', { releaseIfDone: true });
  c.keep(60);
  start('d');
});
