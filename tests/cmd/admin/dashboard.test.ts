import assert from 'node:assert/strict';
import { readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { dashboardSource } from '#cmd/admin/dashboard-source.js';
import { createFirstNode } from '#cmd/drive/first-run.js';
import { ADMIN_BIN, launch, testNode, until } from '../../support/cli.ts';
import { seededBytes } from '../../support/random.js';

test('health, servers and the dashboard follow a node through damage, repair and an outage', async (t) => {
  const node = testNode(t);
  const admin = (...args) => launch(process.execPath, [ADMIN_BIN, '-d', node.directory, ...args]).done;
  async function assertHealth(code, pattern) {
    const result = await admin('health');
    assert.match(result.stdout, pattern);
    assert.deepEqual([result.code, result.stdout.split('\n').length], [code, 2]);
  }
  const source = dashboardSource(node.directory);
  const { signal } = new AbortController();
  const check = (repair) => source.deepCheck({ verify: false, repair }, () => undefined, signal);

  await assertHealth(3, /^TAHOE UNKNOWN - /);
  assert.equal((await admin('health', '--json')).code, 3);
  await createFirstNode(node.directory);
  await assertHealth(2, /^TAHOE CRITICAL - the daemon is not running/);
  await assert.rejects(source.snapshot(), /not running/);
  await assert.rejects(source.gc({ run: true }, assert.fail, signal), /not running/);
  assert.equal(node.pid(), undefined);

  await node.ok('create-alias', 'docs');
  writeFileSync(join(node.home, 'file'), seededBytes(5000, 'file'));
  await node.ok('put', 'file', 'docs:file');
  await assertHealth(0, /^TAHOE OK - Files not checked yet.* \| servers_connected=5;;;0;5 at_risk=0;/);

  const shares = join(node.directory, 'grid/s1/storage/shares');
  for (const prefix of readdirSync(shares).filter((name) => name.length === 2))
    rmSync(join(shares, prefix), { recursive: true });
  await check(false);
  await assertHealth(1, /^TAHOE WARNING - \d objects at risk/);
  const damaged = await source.snapshot();
  const { map } = damaged.upkeep.risks.find(({ path }) => path === 'docs:file');
  assert.deepEqual(map.shares.map(({ nickname }) => nickname).sort(), ['s2', 's3', 's4', 's5']);
  assert.doesNotMatch(JSON.stringify(damaged), /URI:/);

  await assert.rejects(source.deepCheck({}, assert.fail, AbortSignal.abort()), /aborted/);
  assert.equal((await check(true)).condition, 'healthy');
  assert.match(
    (await source.snapshot()).verdict.text,
    /^No file at risk, checked .*; 5 servers up; nothing pending$/,
  );
  const { report } = await source.gc({ unreachable: false, run: false }, () => undefined, signal);
  assert.equal(report.stores.length, 5);
  assert.equal((await source.history(['node.uptime'], 'week')).series['node.uptime'].length, 336);

  const { servers, trend } = JSON.parse((await admin('servers', '--json')).stdout);
  assert.deepEqual([servers.length, trend], [5, 'unknown']);
  for (const { errors, calls, latency_ms: latency, available_bytes: free } of servers)
    assert.deepEqual([errors, calls > 0, latency > 0, free > 0], [0, true, true, true]);

  renameSync(join(node.directory, 'grid/s5'), join(node.home, 'unplugged'));
  await check(false);
  await until(async () => (await source.snapshot()).connectedCount === 4);
  assert.match((await admin('servers')).stdout, /^s5 +away +- +- [^]*^4 of 5 connected/m);
});
