import assert from 'node:assert/strict';
import { appendFileSync, existsSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { isMutable, isWritable } from '#grid/caps/cap.js';
import { bufferSource } from '#grid/client/byte-source.js';
import { NotEnoughSharesError, ServerError } from '#grid/errors.js';
import { deepCheck } from '#grid/health/deep/deep-check.js';
import { testClient } from '../../../support/grid-client.ts';
import { scratchDirectory } from '../../../support/scratch.ts';
import { directory, file, graph } from '../../walk/graph.ts';

const idOf = (cap) => cap.verifier().reveal();
const ROOTS = [{ name: 'tahoe:', cap: directory(0) }];
const files = (count) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`f${n}`, file(n)]));

function health(count) {
  const good = Array.from({ length: count }, (_, number) => ({ server: { id: `s${number}` }, number }));
  const condition = count === 10 ? 'healthy' : count < 3 ? 'lost' : 'degraded';
  return { condition, needed: 3, total: 10, good, corrupt: [], happiness: count, responding: [] };
}

/** A graph at 3-of-10. `damage` lists `[cap, shares left]`. */
function checkable(directories, damage = []) {
  const shares = new Map(damage.map(([cap, count]) => [idOf(cap), count]));
  const grid = {
    ...graph(directories),
    checks: [],
    repairs: [],
    active: 0,
    peak: 0,
    async check(cap, { repair }) {
      const before = health(shares.get(idOf(cap)) ?? 10);
      (repair ? grid.repairs : grid.checks).push(idOf(cap));
      grid.peak = Math.max(grid.peak, ++grid.active);
      await nextTurn();
      grid.active--;
      const report = { storageIndex: Buffer.alloc(16), before };
      if (!repair || before.condition === 'healthy') return report;
      if (before.condition === 'lost' || (isMutable(cap) && !isWritable(cap))) {
        return { ...report, repair: { after: before, problem: 'cannot' } };
      }
      shares.delete(idOf(cap));
      return { ...report, repair: { after: health(10) } };
    },
  };
  return grid;
}

const listed = ({ findings }) => findings.map(({ path, condition }) => `${condition} ${path}`);

test('each reachable object is checked once, whatever the links and roots', async () => {
  const link = fc.record({ id: fc.nat(5), kind: fc.constantFrom('file', 'write', 'read') });
  const capOf = ({ id, kind }) =>
    kind === 'file' ? file(id) : kind === 'write' ? directory(id) : directory(id).readOnly();
  const tables = fc.array(fc.array(link, { maxLength: 4 }), { minLength: 6, maxLength: 6 });
  await fc.assert(
    fc.asyncProperty(
      tables,
      fc.array(link, { maxLength: 3 }),
      fc.boolean(),
      async (links, starts, repair) => {
        const grid = checkable(links.map((list) => ({ ...list.map(capOf) })));
        const reached = new Set();
        const reach = (each) => {
          if (reached.has(idOf(capOf(each)))) return;
          reached.add(idOf(capOf(each)));
          if (each.kind !== 'file') links[each.id].forEach(reach);
        };
        starts.forEach(reach);
        const roots = starts.map((each) => ({ name: 'root', cap: capOf(each) }));
        const { counts } = await deepCheck(grid, roots, { repair });
        assert.deepEqual(grid.checks.sort(), [...reached].sort());
        assert.equal(counts.healthy, reached.size);
      },
    ),
    { seed: 7 },
  );
});

test('checks run side by side, each after its pace', async () => {
  const grid = checkable([files(30)]);
  let paces = 0;
  await deepCheck(grid, ROOTS, { width: 4, pace: async () => assert.equal(grid.checks.length, paces++) });
  assert.deepEqual([grid.peak, paces], [4, 31]);
});

test('repairs go from the weakest to the strongest, and none is dropped from a full queue', async () => {
  const damage = [9, 5, 3, 8, 4, 7].map((count, n) => [file(n), count]);
  const grid = checkable([files(8)], damage);
  const { condition, counts } = await deepCheck(grid, ROOTS, { repair: true });
  assert.deepEqual(
    grid.repairs,
    [2, 4, 1, 5, 3, 0].map((n) => idOf(file(n))),
  );
  assert.deepEqual([condition, counts.checked, counts.repaired], ['healthy', 9, 6]);

  let most = 0;
  const onProgress = ({ waiting }) => (most = Math.max(most, waiting));
  const options = { repair: true, maxWaiting: 2, width: 1, onProgress };
  assert.deepEqual((await deepCheck(checkable([files(8)], damage), ROOTS, options)).counts, counts);
  assert.equal(most, 2);
});

test('a read-only link does not keep a directory from its repair', async () => {
  const tree = [{ a: directory(1).readOnly(), b: directory(1) }, { below: directory(2) }, {}];
  const grid = checkable(tree, [
    [directory(1), 3],
    [directory(2), 6],
  ]);
  const summary = await deepCheck(grid, ROOTS, { repair: true });
  assert.deepEqual(listed(summary), ['healthy tahoe:a', 'healthy tahoe:a/below']);
  assert.equal(summary.counts.checked, 3);
});

test('an unreadable directory or a failed check is named, and the rest is checked', async () => {
  const tree = [{ a: directory('gone').verifier(), b: directory(1), c: directory('gone') }, files(3)];
  const grid = checkable(tree, [[file(0), 4]]);
  const { check } = grid;
  grid.check = (cap, options) =>
    idOf(cap) === idOf(file(1)) ? Promise.reject(new ServerError('no')) : check(cap, options);
  const summary = await deepCheck(grid, ROOTS);
  assert.deepEqual(listed(summary), ['lost tahoe:b/f1', 'lost tahoe:c', 'degraded tahoe:b/f0']);
  assert.deepEqual([summary.condition, summary.counts.unreadable], ['lost', 1]);

  grid.check = () => Promise.reject(new TypeError('a bug'));
  await assert.rejects(deepCheck(grid, ROOTS), TypeError);
});

test('a directory that a repair makes readable is entered', async () => {
  const grid = checkable([files(2)], [[directory(0), 3]]);
  const { readDirectory } = grid;
  grid.readDirectory = (cap, options) =>
    grid.repairs.length > 0 ? readDirectory(cap, options) : Promise.reject(new NotEnoughSharesError('no'));
  const { condition, counts } = await deepCheck(grid, ROOTS, { repair: true });
  assert.deepEqual([condition, counts.checked, counts.repaired, grid.repairs.length], ['healthy', 3, 1, 1]);
});

test('a repair spreads the doubled-up shares of a healthy file', async (t) => {
  const { grid, servers, close } = await testClient({ servers: 5, needed: 3, happy: 4, total: 5 });
  t.after(close);
  servers[0].vanish();
  const cap = await grid.upload(bufferSource(Buffer.alloc(1000)));
  servers[0].restore();
  const { before } = await grid.check(cap);
  assert.deepEqual([before.condition, before.happiness], ['healthy', 4]);
  await deepCheck(grid, [{ name: 'file', cap }], { repair: true });
  assert.equal((await grid.check(cap)).before.happiness, 5);
});

test('of many findings the weakest are kept', async () => {
  const damage = Array.from({ length: 2100 }, (_, n) => [file(n), n === 1500 ? 0 : n === 5 ? 4 : 9]);
  const summary = await deepCheck(checkable([files(2100)], damage), ROOTS);
  assert.deepEqual([summary.findings.length, summary.counts.degraded], [1000, 2099]);
  assert.deepEqual(listed(summary).slice(0, 2), ['lost tahoe:f1500', 'degraded tahoe:f5']);
});

const damagedTree = () => checkable([files(40)], [[file(0), 5]]);

async function interrupted() {
  const checkpoint = join(scratchDirectory(), 'checks', 'run');
  const controller = new AbortController();
  const onProgress = ({ healthy }) => healthy === 20 && controller.abort();
  const grid = damagedTree();
  const options = { checkpoint, onProgress, signal: controller.signal, now: () => 1234 };
  await assert.rejects(deepCheck(grid, ROOTS, options), { name: 'AbortError' });
  assert.equal(grid.active, 0);
  return checkpoint;
}

test('a cancelled run resumes, also from a torn checkpoint, and reports all that a whole run does', async () => {
  const checkpoint = await interrupted();
  assert.match(readFileSync(checkpoint, 'latin1'), /^tahoe-drive deep-check 1\n[0-9a-f]{32} 1234\n[^]{320}$/);
  assert.equal(statSync(checkpoint).mode & 0o777, 0o600);
  appendFileSync(checkpoint, 'torn');
  const grid = damagedTree();
  const whole = await deepCheck(damagedTree(), ROOTS);
  assert.deepEqual(await deepCheck(grid, ROOTS, { checkpoint }), {
    ...whole,
    counts: { ...whole.counts, skipped: 20 },
    resumed: true,
    startedAt: 1234,
  });
  assert.deepEqual([grid.checks.length, existsSync(checkpoint)], [21, false]);
});

test('a checkpoint that is for other flags, old or damaged is not used; a newer one is refused', async () => {
  for (const [spoil, flags] of [
    [() => {}, { verify: true }],
    [() => {}, { addLease: true }],
    [(path) => utimesSync(path, 1, 1)],
    [(path) => writeFileSync(path, 'rubbish')],
  ]) {
    const checkpoint = await interrupted();
    spoil(checkpoint);
    const { resumed, counts } = await deepCheck(damagedTree(), ROOTS, { checkpoint, ...flags });
    assert.deepEqual([resumed, counts.skipped], [false, 0]);
  }
  const checkpoint = await interrupted();
  writeFileSync(checkpoint, 'tahoe-drive deep-check 2\n');
  await assert.rejects(deepCheck(damagedTree(), ROOTS, { checkpoint }), /format version 2/);
  assert.equal(readFileSync(checkpoint, 'utf8'), 'tahoe-drive deep-check 2\n');
});
