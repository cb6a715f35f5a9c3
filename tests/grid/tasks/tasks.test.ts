import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { unlessAborted } from '#grid/tasks/abort.js';
import { Budget } from '#grid/tasks/budget.js';
import { runPipeline } from '#grid/tasks/pipeline.js';
import { SharedWork } from '#grid/tasks/shared-work.js';

const untilAborted = (signal) => unlessAborted(new Promise(() => undefined), signal);

test('a budget lends in order, skips those that left, and lends more than it has to one alone', async () => {
  const budget = new Budget(10);
  const controller = new AbortController();
  const granted = [];
  const borrow = (amount, signal) =>
    budget.borrow(amount, signal).then((back) => (granted.push(amount), back));
  const [first, cancelled, small, huge] = [borrow(6), borrow(7, controller.signal), borrow(1), borrow(99)];
  await nextTurn();
  assert.deepEqual(granted, [6]);
  controller.abort(new Error('left'));
  await assert.rejects(cancelled, /left/);
  await assert.rejects(borrow(1, controller.signal), /left/);
  (await small)();
  await nextTurn();
  assert.deepEqual(granted, [6, 1]);
  (await first)();
  await huge;
});

test('a failing step cancels the others, starts no more, and returns the budget', async () => {
  const budget = new Budget(3);
  const started = [];
  const options = { steps: 9, width: () => 5, memory: { budget, cost: 1 } };
  const run = runPipeline(options, async (index, signal) => {
    started.push(index);
    await (index === 2 ? nextTurn() : untilAborted(signal));
    throw new Error('failed');
  });
  await assert.rejects(run, /failed/);
  assert.deepEqual(started, [0, 1, 2]);
  await budget.borrow(3);
});

test('shared work is cancelled when its last caller leaves, and starts anew for the next', async () => {
  const signals = [];
  const work = new SharedWork((key, signal) =>
    signals.push(signal) > 1 ? Promise.resolve(key) : untilAborted(signal),
  );
  const callers = [new AbortController(), new AbortController()];
  const calls = callers.map(({ signal }) => work.get('key', signal));
  for (const [index, caller] of callers.entries()) {
    assert.equal(signals[0].aborted, false);
    caller.abort(new Error('left'));
    await assert.rejects(calls[index], /left/);
  }
  assert.equal(signals[0].aborted, true);
  assert.equal(await work.get('key'), 'key');
});
