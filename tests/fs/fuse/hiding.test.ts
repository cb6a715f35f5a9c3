import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as tick } from 'node:timers/promises';
import { OpenFiles } from '#fs/fuse/open-files.js';

test('a lookup of a name that libfuse is still hiding is answered only after the park', async (t) => {
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const files = new OpenFiles({ lookup: async () => ({ stat: async () => ({ ino: 2 }) }) });
  await files.addFile('/f', { bypassCache: false, node: { stat: async () => ({ ino: 1 }) } });
  files.hide('/f', '/.hidden');

  const answered = [];
  const lookups = ['/f', '/other'].map((path) => files.lookup(path).then(() => answered.push(path)));
  await tick();
  assert.deepEqual(answered, ['/other']);
  files.park('/.hidden', '//.hidden');
  await Promise.all(lookups);
  assert.deepEqual(answered, ['/other', '/f']);
});
