import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { describe, test } from 'node:test';
import { until } from '../../support/cli.js';
import { testDrive } from '../../support/drive.js';
import { seededBytes } from '../../support/random.js';
import { coreTree, textsOf } from '../../support/trees.js';
import { MIB, allServers, impatient } from './faults.js';

const long = (word) => `${word} `.repeat(100);
const seenElsewhere = async (machine) => textsOf(coreTree(await machine.another()));

/** A second machine that has read `seen/file`, has listed but not read `cold`, and has never entered `unseen`. */
async function partlyCached(t) {
  const first = await testDrive(t);
  const author = coreTree(first);
  for (const name of ['seen', 'unseen']) {
    await author.mkdir(name);
    await author.write(`${name}/file`, long(name));
  }
  await author.write('cold', long('cold'));
  await first.drive.sync();
  const patience = { deadline: 30_000, waitForNewer: 50 };
  const machine = await first.another({ patience, volume: { dirCacheSeconds: 0 } });
  const tree = coreTree(machine);
  await tree.read('seen/file');
  return { first, machine, tree, patience };
}

describe('with the servers away', { concurrency: true }, () => {
  for (const state of ['vanish', 'break', 'hang']) {
    test(`(${state}) what is cached can be read after a restart, and the rest gives EIO`, async (t) => {
      const { first, machine, tree, patience } = await partlyCached(t);
      allServers(first, state);
      patience.deadline = 200;
      await machine.restart();
      assert.deepEqual(await tree.list(''), ['cold', 'seen', 'unseen']);
      assert.equal(await tree.text('seen/file'), long('seen'));
      const message = state === 'hang' ? /did not answer in 0.2 s/ : /./;
      await assert.rejects(tree.read('cold'), { code: 'EIO', message });
      assert.ok((await machine.filesystem.space()).available > 0, 'df shows the room in the spool');

      // A directory that cannot be read is not empty, and no name in it is free or missing.
      await assert.rejects(tree.list('unseen'), { code: 'EIO' });
      await assert.rejects(tree.stat('unseen/file'), { code: 'EIO' });
      await assert.rejects(tree.write('unseen/file', 'x'), { code: 'EIO' });
      await assert.rejects(tree.rmdir('unseen'), { code: 'EIO' });
      await assert.rejects(tree.rename('seen', 'unseen'), { code: 'EIO' });

      allServers(first, 'restore');
      patience.deadline = 30_000;
      assert.equal(await tree.text('cold'), long('cold'));
      assert.deepEqual(await tree.list('unseen'), ['file']);
    });
  }

  test('a root that is not cached is refused, not shown empty', async (t) => {
    const { first, machine } = await partlyCached(t);
    await machine.drive.close();
    rmSync(machine.cacheDirectory, { recursive: true });
    allServers(first, 'vanish');
    await assert.rejects(machine.open(), { code: 'EIO', message: /cannot read the directory/ });
  });

  test('writes go into the spool, outlive a restart, and are sent unasked', async (t) => {
    const { first, machine, tree } = await partlyCached(t);
    allServers(first, 'vanish');
    await tree.mkdir('new');
    await tree.write('new/file', long('new'));
    await tree.append('cold', 'and more');
    await tree.rename('seen/file', 'moved');
    await machine.restart();
    assert.equal(await tree.text('new/file'), long('new'));
    await until(() => machine.drive.status().failures.some(({ path }) => path === '/new/file'));
    for (const { reason } of machine.drive.status().failures) assert.doesNotMatch(reason, /internal/);

    allServers(first, 'restore');
    await until(() => machine.drive.status().pendingChanges === 0);
    const texts = await seenElsewhere(first);
    assert.deepEqual(
      [texts['new/file'], texts.cold, texts.moved, texts['seen/file']],
      [long('new'), `${long('cold')}and more`, long('seen'), undefined],
    );
  });

  test('a retry that gets further no longer counts as failed, so nobody gives up on it', async (t) => {
    const machine = await testDrive(t);
    allServers(machine, 'vanish');
    await coreTree(machine).write('large', seededBytes(8 * MIB, 'large'));
    await until(() => machine.drive.status().failures.length > 0);
    let failures;
    machine.stores.servers[0].hook('write', (proceed) => {
      failures = machine.drive.status().failures;
      return proceed();
    });
    allServers(machine, 'restore');
    await machine.drive.sync();
    assert.deepEqual(failures, []);
  });

  test('fsync returns, but fails when it is to wait for the grid, and the data stays', async (t) => {
    const local = await testDrive(t);
    const strict = await impatient(local.another, { volume: { fsync: 'grid' } });
    allServers(local, 'vanish');
    const [first, second] = [await coreTree(local).open('a', 'w'), await coreTree(strict).open('b', 'w')];
    for (const file of [first, second]) await file.write(Buffer.from(long('kept')), 0);
    await first.sync();
    await assert.rejects(second.sync(), { code: 'EIO' });
    allServers(local, 'restore');
    await strict.drive.sync();
    assert.equal((await seenElsewhere(local)).b, long('kept'));
  });
});

test('when fsync has waited for the grid, another machine has the file and the way to it', async (t) => {
  const machine = await testDrive(t, { volume: { fsync: 'grid' } });
  const tree = coreTree(machine);
  await tree.mkdir('a');
  await tree.mkdir('a/b');
  const file = await tree.open('a/b/file', 'w');
  await file.write(Buffer.from(long('safe')), 0);
  await file.sync();
  await machine.drive.close();
  assert.equal((await seenElsewhere(machine))['a/b/file'], long('safe'));
});
