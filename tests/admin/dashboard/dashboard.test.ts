import assert from 'node:assert/strict';
import { test } from 'node:test';
import { forecast } from '#admin/dashboard/forecast.js';
import { Throughput } from '#admin/dashboard/throughput.js';
import { verdictOf } from '#admin/dashboard/verdict.js';
import { WatchedServer } from '#admin/dashboard/watched-server.js';
import { ServerError } from '#grid/errors.js';
import { NoSuchShareError } from '#grid/storage/errors.js';

const HOUR_MS = 3_600_000;

test('the forecast needs six hours, and shrugs off gaps and an outage', () => {
  const falling = Array.from({ length: 25 }, (_, hour) => 7200 - 100 * hour);
  const expected = { state: 'filling', seconds: 48 * 3600, bytesPerDay: 2400 };
  assert.deepEqual(forecast(falling, HOUR_MS), expected);
  assert.deepEqual(forecast([null, ...falling.with(3, 0).with(4, 0).with(9, null)], HOUR_MS), expected);
  assert.deepEqual(forecast([...falling.slice(0, 6), null, null], HOUR_MS), { state: 'unknown' });
  assert.deepEqual(forecast(falling.toReversed(), HOUR_MS), { state: 'steady' });
});

test('the verdict claims no more than is known, and puts the gravest first', () => {
  const verdict = ({ upkeep, ...changes }) =>
    Object.values(
      verdictOf({
        takenAt: 1000 * HOUR_MS,
        role: 'client',
        hasFiles: true,
        encoding: { needed: 3, happy: 4, total: 5 },
        servers: [],
        serverCount: 5,
        connectedCount: 5,
        introducers: [],
        untilFull: { state: 'unknown' },
        sftp: { state: 'off' },
        backlog: { pendingFiles: 0, pendingChanges: 0, failureCount: 0 },
        conflictCount: 0,
        upkeep: { risks: [], riskCount: 0, checkedAt: 997 * HOUR_MS, ...upkeep },
        ...changes,
      }),
    ).join(': ');
  const risks = [{ condition: 'lost' }, { condition: 'degraded' }];
  for (const [changes, expected] of [
    [{}, 'ok: No file at risk, checked 3 hours ago; 5 servers up; nothing pending'],
    [{ upkeep: { checkedAt: undefined } }, 'ok: Files not checked yet; 5 servers up; nothing pending'],
    [{ upkeep: { checkedAt: 40 * HOUR_MS } }, 'warning: No whole check for 40 days'],
    [{ encoding: undefined }, 'unknown: Still connecting to the servers'],
    [{ connectedCount: 4 }, 'warning: 4 of 5 servers connected'],
    [{ connectedCount: 3 }, 'critical: 3 of 5 servers connected, and writes need 4'],
    [{ servers: [{ connected: true, problem: 'hung' }] }, 'warning: 1 server failing to answer'],
    [{ untilFull: { state: 'filling', seconds: 3 * 86_400 } }, 'warning: Full in 3 days'],
    [{ backlog: { failureCount: 2 } }, 'warning: 2 uploads failed'],
    [
      { upkeep: { risks, riskCount: 3, overdue: true } },
      'critical: 1 object lost at the last check; lease renewal is overdue; 2 objects at risk',
    ],
  ])
    assert.equal(verdict(changes), expected);
});

test('a watched server counts its own failures only, and a hung one holds nobody up', async () => {
  let probes = 0;
  const server = new WatchedServer({
    identity: { id: 'a', nickname: 'A' },
    status: () => ({ connected: true }),
    space: () => new Promise(() => probes++),
    listShares: async () => [1],
    readShare: () => Promise.reject(new NoSuchShareError('absent')),
    addLease: () => Promise.reject(new ServerError('cancelled')),
    allocate: async () => ({
      writers: new Map([[0, { write: () => Promise.reject(new ServerError('EIO')) }]]),
    }),
  });
  assert.equal((await server.view(0)).latencyMs, undefined);
  assert.deepEqual(await server.listShares(), [1]);
  await assert.rejects(server.readShare(), /absent/);
  await assert.rejects(server.addLease(null, null, AbortSignal.abort()), /cancelled/);
  await assert.rejects((await server.allocate()).writers.get(0).write(), /EIO/);
  const { calls, errors, lastError, latencyMs } = await server.view(1);
  assert.deepEqual([calls, errors, lastError.message, latencyMs >= 0, probes], [6, 1, 'EIO', true, 1]);
  assert.equal(server.setAside, undefined);
});

test('throughput has a gap where the daemon restarted', () => {
  const throughput = new Throughput();
  const add = (uptime, bytes) =>
    throughput.add({ stats: { 'node.uptime': uptime }, counters: { 'drive.grid.bytes_written': bytes } });
  for (const [uptime, bytes] of [
    [5, 0],
    [7, 100],
    [1, 0],
  ])
    add(uptime, bytes);
  assert.deepEqual(add(2, 30), { upload: [50, null, 30], download: [0, null, 0] });
});
