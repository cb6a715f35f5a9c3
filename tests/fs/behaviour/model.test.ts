// Random calls go to the drive and to a local directory. MODEL_RUNS and MODEL_SEED give a longer search.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import fc from 'fast-check';
import { driveOn } from '../../support/drive.js';
import { seededBytes } from '../../support/random.js';
import { scratchDirectory } from '../../support/scratch.js';
import { testGrid } from '../../support/test-grid.js';
import { coreTree, describeTree, directoryTree } from '../../support/trees.js';

const RUNS = Number(process.env.MODEL_RUNS ?? 12);
const SEED = Number(process.env.MODEL_SEED ?? 1);
const CALLS = 150;

const name = fc.constantFrom('a', 'b', 'c');
const names = (length) =>
  fc.array(name, { minLength: length, maxLength: length }).map((all) => all.join('/'));
const path = fc.oneof(names(1), names(1), names(2), names(2), names(3));
const size = fc.oneof(fc.nat(70), fc.nat(5000));
const data = fc.tuple(size, fc.nat(3)).map(([length, seed]) => seededBytes(length, String(seed)));
const slot = fc.nat(1);
const call = (weight, method, ...args) => ({ weight, arbitrary: fc.tuple(fc.constant(method), ...args) });

const calls = fc.oneof(
  call(5, 'mkdir', path),
  call(5, 'write', path, data),
  call(9, 'rename', path, path),
  call(2, 'writeAt', path, data, size),
  call(2, 'append', path, data),
  call(1, 'truncate', path, size),
  call(2, 'unlink', path),
  call(2, 'rmdir', path),
  call(1, 'chmod', path, fc.constantFrom(0o700, 0o750, 0o777)),
  call(1, 'list', path),
  call(2, 'hold', slot, path),
  call(2, 'writeHeld', slot, data, size),
  call(1, 'readHeld', slot),
  call(1, 'sync'),
  call(3, 'beginSync', fc.nat(12)),
  call(1, 'restart'),
);

/** Adds calls on files that stay open across other calls. */
function withHeldFiles(tree) {
  const held = new Map();
  const release = async (at) => {
    await held.get(at)?.close();
    held.delete(at);
  };
  return Object.assign(tree, {
    async hold(at, where) {
      await release(at);
      held.set(at, await tree.open(where, 'r+'));
    },
    writeHeld: async (at, bytes, offset) => held.get(at)?.write(bytes, offset),
    readHeld: async (at) => held.get(at)?.read(0, 20_000),
    releaseAll: () => Promise.all([...held.keys()].map(release)),
  });
}

const outcome = (promise) => promise.catch((error) => error.code ?? error);

async function compare(stores, sequence) {
  const machine = await driveOn(stores);
  const trees = [coreTree(machine), directoryTree(scratchDirectory())].map(withHeldFiles);
  const [drive, disk] = trees;
  const releaseAll = () => Promise.all(trees.map((tree) => tree.releaseAll()));
  const controls = {
    sync: () => machine.drive.sync(),
    // Later calls then meet uploads and publishes in flight.
    beginSync(milliseconds) {
      machine.drive.sync().catch(() => undefined);
      return new Promise((resolve) => setTimeout(resolve, milliseconds));
    },
    async restart() {
      await releaseAll();
      await machine.restart();
      assert.deepEqual(await describeTree(drive), await describeTree(disk), 'after a restart');
    },
  };
  let second;
  try {
    for (const [index, [method, ...args]] of sequence.entries()) {
      if (method in controls) await controls[method](...args);
      else {
        const [got, wanted] = await Promise.all(trees.map((tree) => outcome(tree[method](...args))));
        assert.deepEqual(
          got,
          wanted,
          `call ${index}: ${method} ${args.filter((arg) => !Buffer.isBuffer(arg))}`,
        );
      }
    }
    await releaseAll();
    await machine.drive.sync(AbortSignal.timeout(60_000));
    second = await driveOn(stores, machine.root);
    assert.deepEqual(await describeTree(coreTree(second)), await describeTree(disk), 'from a second client');
    assert.deepEqual(machine.warnings, []);
  } finally {
    await releaseAll();
    await machine.close();
    await second?.close();
  }
  assert.deepEqual(readdirSync(machine.spoolDirectory), ['journal']);
}

for (let seed = SEED; seed < SEED + RUNS; seed++) {
  test(`the drive does what a local directory does, with seed ${seed}`, async (t) => {
    const stores = await testGrid({ servers: 2, needed: 1, total: 2 });
    t.after(stores.close);
    await compare(stores, fc.sample(calls, { seed, numRuns: CALLS, unbiased: true }));
  });
}
