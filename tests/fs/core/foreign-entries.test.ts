import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseCap } from '#grid/caps/parse.js';
import { bufferSource } from '#grid/client/byte-source.js';
import { linkTo } from '#grid/directory/entry.js';
import { driveOn, testDrive } from '../../support/drive.js';
import { needsShared } from '../../support/shared.js';
import { PYTHON_SHARES, pythonGrid } from '../../support/test-grid.js';
import { coreTree } from '../../support/trees.js';

const fails = (promise, code) => assert.rejects(promise, { code });

/** A drive whose root got these entries from another program. */
async function driveWith(t, makeEntries) {
  const machine = await testDrive(t, { volume: { dirCacheSeconds: 0 } });
  const entries = await makeEntries(machine);
  await machine.grid.modifyDirectory(
    machine.root,
    () => new Map(entries.map((entry) => [entry.name, entry])),
  );
  async function stored(name) {
    await machine.drive.sync();
    return (await machine.grid.readDirectory(machine.root)).get(name);
  }
  return { machine, tree: coreTree(machine), stored };
}

test(
  'a cycle, an unknown cap and no-write from Tahoe-LAFS do no harm',
  needsShared(PYTHON_SHARES),
  async (t) => {
    const stores = await pythonGrid();
    const machine = await driveOn(stores, parseCap(stores.expected.odd_directory.cap));
    t.after(() => machine.close().then(stores.close));
    const tree = coreTree(machine);
    assert.deepEqual(await tree.list(''), ['future', 'locked', 'loop']);
    assert.equal(await tree.readlink('loop'), '.');
    assert.equal(await tree.text('locked'), 'hi');
    await fails(tree.write('locked', ''), 'EACCES');
    await fails(tree.read('future'), 'EACCES');
  },
);

test('unknown caps and metadata outlast a rename and a chmod', async (t) => {
  const caps = { readCap: 'x-future:read', writeCap: 'x-future:write' };
  const { tree, stored } = await driveWith(t, () => [
    { name: 'odd', ...caps, metadata: '{"other": [1, 2]}' },
  ]);
  await tree.rename('odd', 'moved');
  await tree.chmod('moved', 0o600);
  const { readCap, writeCap, metadata } = await stored('moved');
  assert.deepEqual({ readCap, writeCap, other: JSON.parse(metadata).other }, { ...caps, other: [1, 2] });
});

test('a write to a mutable file changes it in place', async (t) => {
  let cap;
  const { machine, tree, stored } = await driveWith(t, async ({ grid }) => {
    cap = await grid.createMutable('MDMF', bufferSource(Buffer.from('old')));
    return [linkTo('file', cap, '{}')];
  });
  await tree.append('file', ' and new');
  assert.equal((await stored('file')).writeCap, cap.reveal());
  assert.equal(String(await (await machine.grid.openMutable(cap)).read(0, 99)), 'old and new');
});

test('what is below a read cap is read-only, even beside its write cap', async (t) => {
  const { machine, tree } = await driveWith(t, async ({ grid }) => {
    const { cap } = await grid.createDirectory([]);
    return [linkTo('rw', cap, '{}'), linkTo('ro', cap.readOnly(), '{}')];
  });
  await tree.write('rw/file', 'text');
  await machine.drive.sync();
  assert.equal(await tree.text('ro/file'), 'text');
  await fails(tree.write('ro/file', ''), 'EROFS');
  await fails(tree.unlink('ro/file'), 'EROFS');
  await fails(tree.rename('ro/file', 'out'), 'EROFS');
  await fails(tree.chmod('ro/file', 0o600), 'EROFS');
});

test('a name that POSIX cannot show is hidden, and keeps its directory from removal', async (t) => {
  const { tree } = await driveWith(t, async ({ grid }) => {
    const inner = ['a/b', '..'].map((name) => ({
      name,
      readCap: 'URI:LIT:nbuq',
      writeCap: '',
      metadata: '{}',
    }));
    return [linkTo('box', (await grid.createDirectory(inner)).cap, '{}')];
  });
  assert.deepEqual(await tree.list('box'), []);
  await fails(tree.rmdir('box'), 'ENOTEMPTY');
});
