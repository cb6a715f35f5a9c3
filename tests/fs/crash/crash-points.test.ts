import assert from 'node:assert/strict';
import { test } from 'node:test';
import { checkCrashPoints } from './crash-points.js';
import { long } from './user.js';

const scenarios = {
  'new files and directories': {
    encoding: { needed: 3, total: 5 },
    async workload(user) {
      await user.mkdir('box');
      await user.write('box/file', long('first'));
      await user.fsync('box/file');
      await user.write('tiny', 'fits in its cap');
    },
  },
  'edits during an upload and a publish': {
    setUp: (user) => user.write('log', long('one')),
    async workload(user) {
      await user.append('log', 'two');
      await user.syncAround('allocate', () => user.append('log', 'three').then(() => user.fsync('log')));
      await user.syncAround('updateSlot', () => user.write('log', long('anew')));
      await user.truncate('log', 10);
    },
  },
  'saves by rename': {
    setUp: (user) => user.write('text', 'stored'),
    async workload(user) {
      await user.write('saving', 'not synced');
      await user.rename('saving', 'text');
      await user.fsync('text');
      await user.write('saving', 'replaces what was synced');
      await user.rename('saving', 'text');
    },
  },
  'moves between directories, and removals': {
    async setUp(user) {
      for (const path of ['a', 'a/inner', 'b']) await user.mkdir(path);
      for (const path of ['a/moved', 'a/inner/carried', 'a/gone', 'b/replaced']) await user.write(path, path);
    },
    async workload(user) {
      await user.append('a/moved', ' and edited');
      await user.rename('a/moved', 'b/replaced');
      await user.mkdir('b/new');
      await user.rename('a/inner', 'b/new/inner');
      await user.unlink('a/gone');
      await user.syncAround('updateSlot', () => user.rmdir('a'));
    },
  },
  'two files that swap directories': {
    async setUp(user) {
      await user.mkdir('box');
      for (const path of ['one', 'box/two']) await user.write(path, path);
    },
    async workload(user) {
      await user.rename('one', 'aside');
      await user.rename('box/two', 'one');
      await user.rename('aside', 'box/two');
    },
  },
  'mutable files': {
    mutableFiles: { sdmf: ['SDMF', 'small'], mdmf: ['MDMF', 'medium'] },
    async workload(user) {
      await user.append('sdmf', ' one');
      await user.syncAround('updateSlot', () => user.append('sdmf', ' two'));
      await user.sync();
      await user.write('mdmf', 'rewritten');
      await user.rename('mdmf', 'renamed');
    },
  },
  'a rewrite of the journal': {
    async workload(user) {
      await user.write('before', 'pending');
      await user.fsync('before');
      const isRewritten = await user.fillJournal();
      await user.rename('before', 'during');
      await user.fsync('during');
      assert.ok(isRewritten());
      await user.append('during', ' after');
    },
  },
};

for (const [name, scenario] of Object.entries(scenarios)) {
  test(`a crash at any step of ${name} keeps the promises`, async (t) => {
    const { kills, powerLosses } = await checkCrashPoints(scenario);
    t.diagnostic(`${kills} kills and ${powerLosses} power losses`);
    assert.ok(kills > 10 && powerLosses > 10);
  });
}
