import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { seededBytes } from '../../support/random.ts';
import { describeTree, directoryTree } from '../../support/trees.ts';

export const MIB = 1 << 20;
export const OLD = 1_000_000_000;

const FILES = {
  empty: [0, 0o644],
  'two words': [55, 0o600],
  '日本 💾': [32_769, 0o644],
  'deep/er/run': [1000, 0o755],
  'deep/large': [2 * MIB + 1, 0o640],
};

/** Files of several sizes and modes, all from the time `OLD`, and an empty directory. */
export function writeSample(top) {
  for (const name of ['deep/er', 'hollow']) fs.mkdirSync(join(top, name), { recursive: true });
  for (const [name, [size, mode]] of Object.entries(FILES)) {
    fs.writeFileSync(join(top, name), seededBytes(size, name), { mode });
    fs.utimesSync(join(top, name), OLD, OLD);
  }
}

export async function assertSameTree(copy, original) {
  assert.deepEqual(await describeTree(directoryTree(copy)), await describeTree(directoryTree(original)));
  for (const name of Object.keys(FILES))
    assert.equal(fs.statSync(join(copy, name)).mtimeMs, OLD * 1000, name);
}

export function assertHolds(path, expected) {
  const found = fs.readFileSync(path);
  assert.equal(found.length, expected.length, path);
  assert.ok(found.equals(expected), `${path} has other content`);
}
