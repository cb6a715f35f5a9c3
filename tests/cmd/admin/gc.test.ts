import assert from 'node:assert/strict';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { createFirstNode } from '#cmd/drive/first-run.js';
import { openStore } from '../../grid/storage/disk/store.js';
import { BIN, testNode } from '../../support/cli.js';
import { loopbackFlags } from '../../support/python.js';

const ADMIN = BIN.replace(/drive\.js$/, 'admin.js');
const DAY_MS = 86_400_000;

/** Puts a share of 184 bytes whose lease is that old into a store that is not being served. */
async function plant(home, ageDays, number) {
  const store = await openStore({ home, now: () => Date.now() - ageDays * DAY_MS });
  await store.put('immutable', Buffer.alloc(100), number);
  return store.path(number);
}

const adminOf = (t, { directory }) => testNode(t, { directory, command: () => [process.execPath, ADMIN] });

test('gc reports and frees expired shares on a storage node', async (t) => {
  const node = testNode(t);
  await node.ok('create-node', ...(await loopbackFlags()));
  const admin = adminOf(t, node);
  const recent = await plant(node.directory, 10, 0);
  const old = await plant(node.directory, 40, 1);

  assert.equal(
    (await admin.ok('gc')).stdout,
    'Expiry is off, so only --run deletes. Rule: shares expire when no lease was renewed for 31 days.\n' +
      'storage: 368 bytes in 2 shares, 1 expired\n' +
      'Expiry would free 184 bytes in 1 share.\n"tahoe-admin gc --run" frees it.\n',
  );
  assert.ok(existsSync(old));
  const report = JSON.parse((await admin.ok('gc', '--run', '--json')).stdout);
  assert.deepEqual([report.reclaimedBytes, report.stores[0].leaseAges], [184, { 10: 1, 40: 1 }]);
  assert.deepEqual([existsSync(old), existsSync(recent)], [false, true]);

  const config = join(node.directory, 'tahoe.cfg');
  writeFileSync(
    config,
    readFileSync(config, 'utf8').replace('[storage]', '[storage]\nexpire.enabled = true'),
  );
  await node.ok('stop');
  const refused = await admin.run('gc');
  assert.match(refused.stderr, /^tahoe-admin: .*expire.enabled: add "expire.mode.*\n$/);
  assert.equal(refused.code, 1);
});

test('gc --run spares an embedded grid whose node has not renewed its files', async (t) => {
  const node = testNode(t);
  await createFirstNode(node.directory);
  const admin = adminOf(t, node);
  const old = await plant(join(node.directory, 'grid/s2'), 60, 0);

  const refused = await admin.run('gc', '--run');
  assert.match(refused.stderr, /expired shares were kept: this node has not yet renewed/);
  assert.deepEqual([refused.code, existsSync(old)], [1, true]);
  assert.match((await admin.ok('gc', '--run', '--force')).stdout, /^Freed 184 bytes in 1 share\.$/m);
  assert.equal(existsSync(old), false);
  await node.ok('stop');
});
