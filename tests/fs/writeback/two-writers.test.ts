import assert from 'node:assert/strict';
import { test } from 'node:test';
import { bufferSource } from '#grid/client/byte-source.js';
import { linkTo } from '#grid/directory/entry.js';
import { testDrive } from '../../support/drive.js';
import { coreTree, textsOf } from '../../support/trees.js';

const TRUSTING = { volume: { dirCacheSeconds: 3600 } };

/**
 * Two machines that have both seen what `prepare` made, and do not look again. `outcome` stores their changes,
 * the first machine's first, and gives what a third then finds.
 */
async function twoMachines(t, prepare) {
  const first = await testDrive(t, TRUSTING);
  await prepare(coreTree(first), first);
  await first.drive.sync();
  const second = await first.another(TRUSTING);
  await textsOf(coreTree(second));
  async function outcome() {
    await first.drive.sync();
    await second.drive.sync();
    const texts = await textsOf(coreTree(await first.another()));
    const plain = (name) => name.replace(/\.conflict-[\w-]+-\d{8}T\d{6}Z/, '.CONFLICT');
    return Object.fromEntries(Object.entries(texts).map(([name, text]) => [plain(name), text]));
  }
  return { one: coreTree(first), two: coreTree(second), first, second, outcome };
}

const withFile = (tree) => tree.write('notes.txt', 'old');

async function withMutableFile(_, machine) {
  const cap = await machine.grid.createMutable('SDMF', bufferSource(Buffer.from('old')));
  await machine.grid.modifyDirectory(machine.root, () => new Map([['m', linkTo('m', cap, '{}')]]));
  await machine.restart();
}

test('changes to different names all survive', async (t) => {
  const { one, two, outcome } = await twoMachines(t, withFile);
  await one.write('one', '1');
  await two.write('two', '2');
  await two.unlink('notes.txt');
  assert.deepEqual(await outcome(), { one: '1', two: '2' });
});

test('two edits of one file both survive', async (t) => {
  const { one, two, outcome } = await twoMachines(t, withFile);
  await one.write('notes.txt', 'first');
  await two.append('notes.txt', ' and second');
  assert.deepEqual(await outcome(), { 'notes.txt': 'first', 'notes.CONFLICT.txt': 'old and second' });
});

test('two edits of one mutable file both survive', async (t) => {
  const { one, two, outcome } = await twoMachines(t, withMutableFile);
  await one.write('m', 'first');
  await two.append('m', ' and second');
  assert.deepEqual(await outcome(), { m: 'first', 'm.CONFLICT': 'old and second' });
});

test('the same new content from both is no conflict', async (t) => {
  const { one, two, outcome } = await twoMachines(t, withFile);
  for (const tree of [one, two]) await tree.write('notes.txt', 'same');
  assert.deepEqual(await outcome(), { 'notes.txt': 'same' });
});

for (const order of ['before', 'after']) {
  test(`an edit outlasts a removal that comes ${order} it`, async (t) => {
    const { one, two, outcome } = await twoMachines(t, withFile);
    const [remover, editor] = order === 'before' ? [one, two] : [two, one];
    await remover.unlink('notes.txt');
    await editor.write('notes.txt', 'edited');
    assert.deepEqual(await outcome(), { 'notes.txt': 'edited' });
  });

  test(`a new file outlasts the removal of its directory that comes ${order} it`, async (t) => {
    const { one, two, outcome } = await twoMachines(t, (tree) => tree.mkdir('box'));
    const [remover, writer] = order === 'before' ? [one, two] : [two, one];
    await remover.rmdir('box');
    await writer.write('box/file', 'kept');
    assert.deepEqual(await outcome(), { box: null, 'box/file': 'kept' });
  });
}

test('an edit outlasts a rename elsewhere', async (t) => {
  const { one, two, outcome } = await twoMachines(t, withFile);
  await one.write('notes.txt', 'edited');
  await two.rename('notes.txt', 'moved');
  assert.deepEqual(await outcome(), { 'notes.txt': 'edited', moved: 'old' });
});

test('a chmod does not undo an edit', async (t) => {
  const { one, two, outcome } = await twoMachines(t, withFile);
  await one.write('notes.txt', 'edited');
  await two.chmod('notes.txt', 0o600);
  assert.deepEqual(await outcome(), { 'notes.txt': 'edited' });
});

test('two new directories of one name both survive', async (t) => {
  const { one, two, outcome } = await twoMachines(t, () => undefined);
  for (const [name, tree] of Object.entries({ one, two })) {
    await tree.mkdir('box');
    await tree.write(`box/${name}`, name);
  }
  const wanted = { box: null, 'box/one': 'one', 'box.CONFLICT': null, 'box.CONFLICT/two': 'two' };
  assert.deepEqual(await outcome(), wanted);
});

test('a change with equal size and mtime is seen once the directory is no longer trusted', async (t) => {
  const writer = await testDrive(t);
  const [one, two] = [writer, await writer.another({ volume: { dirCacheSeconds: 0 } })].map(coreTree);
  for (const letter of 'ab') {
    await one.write('file', letter.repeat(100));
    await one.touch('file', 1000);
    await writer.drive.sync();
    assert.equal(await two.text('file'), letter.repeat(100));
  }
});

test('an edit of a mutable file outlasts a save by rename', async (t) => {
  const { one, two, outcome } = await twoMachines(t, withMutableFile);
  await one.write('m', 'first');
  await two.write('saved', 'second');
  await two.rename('saved', 'm');
  assert.deepEqual(await outcome(), { m: 'second', 'm.CONFLICT': 'first' });
});

test('a mutable file that nobody else edited can be removed', async (t) => {
  const { two, second, outcome } = await twoMachines(t, withMutableFile);
  await two.write('m', 'ours');
  await second.drive.sync();
  await two.unlink('m');
  assert.deepEqual(await outcome(), {});
});

test('an edit does not undo a chmod', async (t) => {
  const { one, two, second, outcome } = await twoMachines(t, withFile);
  await one.chmod('notes.txt', 0o600);
  await two.write('notes.txt', 'edited');
  assert.deepEqual(await outcome(), { 'notes.txt': 'edited' });
  assert.equal((await two.stat('notes.txt')).mode, 0o600);
  await second.restart();
  assert.equal((await two.stat('notes.txt')).mode, 0o600);
});

test('two directories that are moved into each other stay reachable', async (t) => {
  const { one, two, first, second } = await twoMachines(t, async (tree) => {
    for (const name of 'AB') {
      await tree.mkdir(name);
      await tree.write(`${name}/file`, name);
    }
  });
  await one.rename('A', 'B/A');
  await two.rename('B', 'A/B');
  await first.drive.sync();
  await second.drive.sync();
  const third = coreTree(await first.another());
  assert.deepEqual([await third.text('A/file'), await third.text('A/B/file')], ['A', 'B']);
});

test('a move into a directory that was unlinked whole brings the directory back', async (t) => {
  const { two, first, outcome } = await twoMachines(t, async (tree) => {
    for (const name of ['box', 'box/inner']) await tree.mkdir(name);
    await tree.write('box/inner/old', 'old');
    await tree.write('keep', 'precious');
  });
  await first.grid.modifyDirectory(first.root, () => new Map([['box', null]]));
  await two.rename('keep', 'box/inner/keep');
  assert.equal((await outcome())['box/inner/keep'], 'precious');
});
