import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BadShareError } from '#grid/errors.js';
import { workerJobs } from '#grid/workers/pool.js';
import { seededBytes } from '../../support/random.js';

const source = `
  import { isMainThread } from 'node:worker_threads';
  import { BadShareError } from '${import.meta.resolve('#grid/errors.js')}';
  let count = 0;
  export const next = () => ++count;
  export const echo = (value) => value;
  export const onMainThread = () => isMainThread;
  export const refuse = () => { throw new BadShareError('bad'); };
  export const die = () => process.exit(3);
`;
const jobs = workerJobs(new URL(`data:text/javascript,${encodeURIComponent(source)}`));

test('only small jobs run on the calling thread', async () => {
  assert.equal(await jobs.run('onMainThread', [], { bytes: 100 }), true);
  assert.equal(await jobs.run('onMainThread', [], { bytes: 2 ** 20 }), false);
});

test('Buffers come back as Buffers, and only whole ones that were given away are moved', async () => {
  const [kept, given, viewed] = [1, 2, 3].map(() => Buffer.alloc(100_000, seededBytes(99)));
  const view = viewed.subarray(0, 50_000);
  const result = await jobs.run('echo', [{ list: [kept, view], map: new Map([[1, given]]) }], {
    transfer: [given, view],
  });
  assert.deepEqual(result, { list: [kept, view], map: new Map([[1, kept]]) });
  assert.deepEqual([kept.length, given.length, viewed.length], [100_000, 0, 100_000]);
});

test('pinned jobs run in order on one thread', async () => {
  const thread = jobs.pinned();
  assert.deepEqual(await Promise.all([1, 2, 3, 4].map(() => thread.run('next', []))), [1, 2, 3, 4]);
});

test('an error keeps its class, and a thread that dies is replaced', async () => {
  await assert.rejects(jobs.run('refuse', []), BadShareError);
  await assert.rejects(jobs.run('die', []), { retryable: true, message: /exit code 3/ });
  assert.equal(await jobs.run('echo', [7]), 7);
});
