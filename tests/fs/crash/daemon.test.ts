// tests/bench/kill-rounds.ts runs the same at full size.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { testNode } from '../../support/cli.js';
import { needsFuse } from '../../support/fuse.js';
import { killRounds, killWithBacklog } from './kill-rounds.js';

test('random kills under a mixed workload lose no closed file', needsFuse, async (t) => {
  const { closedFiles } = await killRounds(testNode(t), { rounds: 3, seed: 1 });
  assert.ok(closedFiles > 0);
});

test('after a kill, mount replaces the stale mount and the uploads finish', needsFuse, async (t) => {
  await killWithBacklog(testNode(t), 100);
});
