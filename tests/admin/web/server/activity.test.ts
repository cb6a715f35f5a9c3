import assert from 'node:assert/strict';
import { test } from 'node:test';
import { statusJson } from '#admin/web/pages/status.js';
import { Activity } from '#admin/web/server/activity.js';
import { bufferSource } from '#grid/client/byte-source.js';
import { toBase32 } from '#grid/encoding/base32.js';
import { testClient } from '../../../support/grid-client.ts';

test('transfers are listed while they run, and the last few afterwards', async (t) => {
  const client = await testClient();
  t.after(client.close);
  const activity = new Activity();
  const grid = activity.watch(client.grid);
  const listed = (list, type) => statusJson(activity.list())[list].filter((one) => one.type === type);

  const uploading = grid.upload(bufferSource(Buffer.alloc(1000)));
  assert.deepEqual(
    listed('active', 'upload').map((one) => one['progress-encode-push']),
    [0],
  );
  const cap = await uploading;
  await (await grid.openImmutable(cap)).read(0, 250);
  const done = {
    'storage-index-string': toBase32(cap.verifier().storageIndex),
    'total-size': 1000,
    status: 'Finished',
  };
  assert.deepEqual(listed('recent', 'download'), [{ type: 'download', ...done, progress: 0.25 }]);
  assert.equal(listed('recent', 'upload')[0]['storage-index-string'], done['storage-index-string']);

  const directory = (await grid.createDirectory([])).cap;
  await assert.rejects(grid.modifyDirectory(directory, () => assert.fail()));
  assert.deepEqual(
    listed('recent', 'publish').map(({ status }) => status),
    ['Failed', 'Finished'],
  );
  for (let count = 0; count < 25; count++) await grid.readDirectory(directory);
  assert.equal(listed('recent', 'retrieve').length, 20);
  assert.deepEqual(activity.list().active, []);
});
