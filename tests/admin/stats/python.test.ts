import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { FIGURES } from '#admin/stats/names.js';
import { callDaemon } from '#cmd/daemon/control/client.js';
import { networkGrid } from '../../support/network-grid.ts';
import { needsPython } from '../../support/python.ts';
import { seededBytes } from '../../support/random.ts';
import { ask } from '../web/server/support.ts';

async function jsonOf({ directory }, path) {
  const socketPath = join(directory, 'private/web.sock');
  return JSON.parse((await ask({ socketPath }, 'GET', `${path}?t=json`)).body);
}

test('our server counts as a Tahoe-LAFS server beside it does', needsPython, async (t) => {
  const grid = networkGrid({ needed: 2, happy: 2, total: 2 });
  t.after(() => grid.close());
  const introducer = await grid.introducer('ours');
  const [ours, python] = await Promise.all([
    grid.server('ours', [introducer]),
    grid.createServer('python', [introducer]).then(({ directory }) => grid.openPythonClient(directory, 2)),
  ]);
  const cap = await python.web('PUT', '/uri', seededBytes(200_000, 'immutable'));
  await python.web('GET', `/uri/${cap}`);
  await python.web('POST', `/uri/${cap}?t=check&add-lease=true`);
  await python.web('GET', `/uri/${await python.web('PUT', '/uri?mutable=true', 'mutable')}`);

  const theirs = JSON.parse(await python.web('GET', '/statistics?t=json'));
  const { counters, stats } = await jsonOf(ours, '/statistics');
  for (const name of ['allocate', 'close', 'bytes_added', 'writev', 'add-lease'].map(
    (name) => `storage_server.${name}`,
  ))
    assert.equal(counters[name], theirs.counters[name], name);
  assert.deepEqual(
    Object.keys(theirs.counters).filter((name) => !(name in counters)),
    [],
  );
  // These appear after a minute, or a pass of the crawler.
  const isLate = (name) => /min_avg|total_bucket_count/.test(name);
  assert.deepEqual(
    Object.keys(theirs.stats).filter((name) => !(name in stats) && !isLate(name)),
    [],
  );
  for (const name of Object.keys({ ...theirs.counters, ...theirs.stats })) assert.ok(FIGURES.has(name), name);
  assert.equal(stats['storage_server.disk_total'], theirs.stats['storage_server.disk_total']);

  const theirStorage = JSON.parse(await python.web('GET', '/storage?t=json'));
  const storage = await jsonOf(ours, '/storage');
  assert.deepEqual(Object.keys(storage), Object.keys(theirStorage));
  assert.deepEqual(
    Object.keys(storage['lease-checker-progress']),
    Object.keys(theirStorage['lease-checker-progress']),
  );
  assert.equal(existsSync(join(ours.directory, 'private/spool')), false, 'the drive stays closed');

  assert.deepEqual(await jsonOf(introducer, '/'), {
    subscription_summary: { storage: 2 },
    announcement_summary: { storage: 2 },
  });
  const introduced = await callDaemon(introducer.directory, 'statistics', {});
  assert.deepEqual([introduced.counters, introduced.stats['drive.introducer.announcements']], [{}, 2]);
});
