import assert from 'node:assert/strict';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { testDrive } from '../../support/drive.js';
import { coreTree } from '../../support/trees.js';
import { allServers } from './faults.js';

/** The second machine has lost a race for `docs/a.txt`. */
async function afterConflict(t) {
  const first = await testDrive(t);
  await coreTree(first).mkdir('docs');
  await coreTree(first).write('docs/a.txt', 'old');
  await first.drive.sync();
  const second = await first.another({ volume: { dirCacheSeconds: 3600 } });
  await coreTree(second).list('docs');
  for (const [index, machine] of [first, second].entries()) {
    await coreTree(machine).write('docs/a.txt', `edit ${index}`);
    await machine.drive.sync();
  }
  const conflicts = await second.drive.conflicts();
  assert.equal(conflicts.length, 1);
  return { first, second, tree: coreTree(second), conflict: conflicts[0] };
}

describe('a conflict', { concurrency: true }, () => {
  test('is listed after a restart, also offline, and follows its directory', async (t) => {
    const { first, second, tree, conflict } = await afterConflict(t);
    assert.match(conflict.path, /^\/docs\/a\.conflict-.+\.txt$/);
    assert.equal(await tree.text(conflict.path), 'edit 1');
    assert.equal(conflict.original, '/docs/a.txt');
    allServers(first, 'vanish');
    await second.restart();
    assert.deepEqual(await second.drive.conflicts(), [conflict]);
    await tree.rename('docs', 'papers');
    await second.restart();
    const path = conflict.path.replace('docs', 'papers');
    assert.deepEqual(await second.drive.conflicts(), [{ ...conflict, path, original: '/papers/a.txt' }]);
  });

  const endings = {
    'is removed': ({ tree, conflict }) => tree.unlink(conflict.path),
    'is renamed': ({ tree, conflict }) => tree.rename(conflict.path, 'docs/a.txt'),
    async 'is removed by another machine'({ first, second, conflict }) {
      await second.drive.close();
      const third = await first.another();
      await coreTree(third).unlink(conflict.path);
      await third.drive.sync();
      await second.open();
    },
  };
  for (const [how, end] of Object.entries(endings)) {
    test(`ends when its file ${how}`, async (t) => {
      const scene = await afterConflict(t);
      await end(scene);
      assert.deepEqual(await scene.second.drive.conflicts(), []);
      assert.equal(existsSync(join(scene.second.spoolDirectory, 'conflicts')), false);
    });
  }

  test('list that is damaged is warned of, and a newer one refused', async (t) => {
    const machine = await testDrive(t);
    const path = join(machine.spoolDirectory, 'conflicts');
    writeFileSync(path, 'tahoe-drive conflicts 1\n{"dire');
    await machine.restart();
    assert.match(machine.warnings.join(), /conflicts is damaged/);
    writeFileSync(path, 'tahoe-drive conflicts 2\n');
    await assert.rejects(machine.restart(), /has format 2 .* upgrade/);
  });
});
