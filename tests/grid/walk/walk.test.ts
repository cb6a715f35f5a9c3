import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { DirectoryCap, LiteralCap, MutableWriteCap } from '#grid/caps/cap.js';
import { DeepStats } from '#grid/walk/deep-stats.js';
import { VisitedSet } from '#grid/walk/visited.js';
import { walk } from '#grid/walk/walk.js';
import { directory, file, graph } from './graph.ts';

const root = directory(0);

async function paths(grid, options, start = root) {
  const found = [];
  for await (const { path, problem } of walk(grid, start, options)) {
    found.push(path.join('/') + (problem ? ` ${problem.name}` : ''));
  }
  return found;
}

function wide(count) {
  const ids = Array.from({ length: count }, (_, index) => index + 1);
  const children = Object.fromEntries(ids.map((id) => [id, directory(id)]));
  return graph({ 0: children, ...Object.fromEntries(ids.map((id) => [id, {}])) });
}

test('in any graph, each reachable object is visited once, in an order that timing does not change', async () => {
  const links = fc.array(fc.tuple(fc.nat(14), fc.constantFrom('write', 'read', 'file')), { maxLength: 6 });
  const graphs = fc.array(links, { minLength: 1, maxLength: 12 });
  const capOf = ([id, kind]) =>
    kind === 'file' ? file(id) : kind === 'read' ? directory(id).readOnly() : directory(id);
  const property = fc.asyncProperty(graphs, fc.infiniteStream(fc.nat(5)), async (rows, delays) => {
    const directories = rows.map((row) => row.map(capOf));
    const reachable = new Set([0]);
    const expected = new Set([root.verifier().reveal()]);
    for (const id of reachable) {
      for (const link of rows[id] ?? []) {
        expected.add(capOf(link).verifier().reveal());
        if (link[1] !== 'file') reachable.add(link[0]);
      }
    }
    const uneven = graph(directories, () => delays.next().value);
    const seen = [];
    for await (const { cap } of walk(uneven, root)) seen.push(cap.verifier().reveal());
    assert.deepEqual(seen.sort(), [...expected].sort());
    assert.deepEqual(await paths(uneven), await paths(graph(directories), { width: 1 }));
  });
  await fc.assert(property, { seed: 6, numRuns: 60 });
});

test('files come before subdirectories, and a lost directory does not end the walk', async () => {
  const literal = new LiteralCap(Buffer.from('x'));
  const grid = graph({
    0: { a: directory('lost'), b: directory(1), y: literal, z: file(1) },
    1: { again: file(1), literal, up: root.readOnly() },
  });
  assert.deepEqual(await paths(grid), ['', 'y', 'z', 'a NotEnoughSharesError', 'b', 'b/literal']);
});

test('neither a verify cap nor a forged cap hides a directory', async () => {
  const real = directory(1);
  const forged = new DirectoryCap(new MutableWriteCap('SDMF', real.file.writeKey, Buffer.alloc(32)));
  const grid = graph({ 0: { a: real.verifier(), b: forged, c: real }, 1: { f: file(1) } });
  assert.deepEqual(await paths(grid), ['', 'a', 'b NotEnoughSharesError', 'c', 'c/f']);
});

test('a directory past the depth limit is reported and not read', async () => {
  const grid = graph([{ a: directory(1) }, { b: directory(2), f: file(1) }, { c: file(2) }]);
  assert.deepEqual(await paths(grid, { maxDepth: 1 }), ['', 'a', 'a/b TooDeepError', 'a/f']);
  assert.equal(grid.signals.length, 2);
});

test('walks that share a set skip what the other saw', async () => {
  const grid = graph([{ f: file(1) }, { f: file(1), g: file(2), other: root }]);
  const visited = new VisitedSet();
  await paths(grid, { visited });
  assert.deepEqual(await paths(grid, { visited }, directory(1)), ['', 'g']);
});

test('reads run in parallel, wait for the consumer, and are cancelled when it leaves', async () => {
  const grid = wide(200);
  for await (const { path } of walk(grid, root, { width: 4 })) {
    if (path.length === 0) continue;
    for (let turn = 0; turn < 50; turn++) await nextTurn();
    break;
  }
  assert.equal(grid.mostAtOnce, 4);
  assert.equal(grid.signals.length, 5);
  assert.ok(grid.signals.every((signal) => signal.aborted));
});

test('a signal ends a walk whose read hangs, and a bug is not taken for a lost directory', async () => {
  const controller = new AbortController();
  const walking = paths({ readDirectory: () => new Promise(() => {}) }, { signal: controller.signal });
  controller.abort(new Error('enough'));
  await assert.rejects(walking, /enough/);
  await assert.rejects(paths({ readDirectory: () => Promise.reject(new TypeError('bug')) }), TypeError);
});

test('the visited set is exact and compact', () => {
  const set = new VisitedSet();
  const count = 50_000;
  for (const isNew of [true, false]) {
    for (let key = 0; key < count; key++) assert.equal(set.add(String(key)), isNew);
  }
  assert.ok(set.byteLength <= 43 * count);
});

test('the histogram has two buckets for each power of ten', () => {
  const stats = new DeepStats();
  for (const size of [0, 1, 3, 4, 316, 317, 1000, 1001]) stats.add({ path: [], cap: file(1, size) });
  const rows = stats.report()['size-files-histogram'];
  assert.equal(rows.join(' '), '0,0,1 1,3,2 4,10,1 101,316,1 317,1000,2 1001,3162,1');
});
