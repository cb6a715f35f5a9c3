import assert from 'node:assert/strict';
import { appendFileSync, cpSync, readFileSync, readdirSync, rmSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ListingCache } from '#fs/cache/listing-cache.js';
import { Spool } from '#fs/spool/spool.js';
import { testDrive } from '../../support/drive.js';
import { scratchDirectory } from '../../support/scratch.js';
import { coreTree, textsOf } from '../../support/trees.js';

/** Copies the spool now. The result starts the drive again from that copy, after `damage` has been at it. */
function crash(machine) {
  const copy = scratchDirectory();
  cpSync(machine.spoolDirectory, copy, { recursive: true });
  return async (damage = () => undefined) => {
    await machine.drive.close();
    rmSync(machine.spoolDirectory, { recursive: true });
    damage(copy);
    cpSync(copy, machine.spoolDirectory, { recursive: true });
    await machine.open();
  };
}

function loseSpooledData(spool) {
  for (const name of readdirSync(spool)) if (name.endsWith('.data')) truncateSync(join(spool, name));
}

async function onGrid(machine) {
  await machine.drive.sync();
  return textsOf(coreTree(await machine.another()));
}

test('a kill just after a new directory was linked keeps later writes to it', async (t) => {
  const machine = await testDrive(t);
  const tree = coreTree(machine);
  let release;
  const gate = new Promise((resolve) => (release = resolve));
  let linked;
  const parentPublished = new Promise((resolve) => (linked = resolve));
  t.mock.method(ListingCache.prototype, 'put', (listing) => {
    if (listing.cap.reveal() !== machine.root.reveal()) return tree.write('other', '').then(() => gate);
    if (listing.get('box')) linked();
    return Promise.resolve();
  });
  await tree.mkdir('box');
  await parentPublished;
  await tree.write('box/file', 'kept');
  const recover = crash(machine);
  t.mock.restoreAll();
  release();
  await recover();
  assert.equal((await onGrid(machine))['box/file'], 'kept');
});

test('replacing a file that was pending at the start syncs the new one first', async (t) => {
  const machine = await testDrive(t);
  const tree = coreTree(machine);
  machine.stores.servers.forEach((server) => server.break());
  await tree.write('file', 'old'.repeat(99));
  await machine.restart();
  await tree.write('saved', 'new');
  const sync = t.mock.method(Spool.prototype, 'sync');
  await tree.rename('saved', 'file');
  assert.equal(sync.mock.callCount(), 1);
});

test('when power loss takes the first writes, the name and the mode stay', async (t) => {
  const machine = await testDrive(t);
  const tree = coreTree(machine);
  await tree.write('stored', 'old');
  await machine.drive.sync();
  machine.stores.servers.forEach((server) => server.break());
  await tree.chmod('stored', 0o600);
  for (const name of ['stored', 'new']) await tree.append(name, 'lost'.repeat(99));
  await crash(machine)(loseSpooledData);
  machine.stores.servers.forEach((server) => server.restore());
  assert.deepEqual(await onGrid(machine), { stored: 'old', new: '' });
  assert.equal((await tree.stat('stored')).mode, 0o600);
});

test('a journal that is replayed twice gives the same drive', async (t) => {
  const machine = await testDrive(t);
  const tree = coreTree(machine);
  await tree.mkdir('box');
  for (const name of ['moved', 'gone']) await tree.write(name, name);
  await machine.drive.sync();
  machine.stores.servers.forEach((server) => server.break());
  await tree.append('moved', ' once');
  await tree.rename('moved', 'box/moved');
  await tree.unlink('gone');
  await machine.drive.close();
  const journal = join(machine.spoolDirectory, 'journal');
  appendFileSync(journal, readFileSync(journal, 'utf8').replace(/.*\n/, ''));
  machine.stores.servers.forEach((server) => server.restore());
  await machine.open();
  assert.deepEqual(await onGrid(machine), { box: null, 'box/moved': 'moved once' });
});

test('the journal stays bounded while changes wait, and shrinks when none does', async (t) => {
  const machine = await testDrive(t);
  const tree = coreTree(machine);
  const size = () => statSync(join(machine.spoolDirectory, 'journal')).size;
  machine.stores.servers.forEach((server) => server.break());
  await tree.write('waiting', 'kept');
  let [appended, largest] = [0, 0];
  for (let round = 0; appended < 24 * 2 ** 20; round++) {
    const before = size();
    await tree.write(`brief-${round}`, 'data');
    const node = await machine.filesystem.lookup(`brief-${round}`);
    node.setXattr('user.padding', Buffer.alloc(60_000));
    await tree.unlink(`brief-${round}`);
    // A rewrite runs beside the calls, and this waits for it.
    await node.fsync();
    appended += Math.max(0, size() - before);
    largest = Math.max(largest, size());
  }
  assert.ok(largest < 5 * 2 ** 20, `${largest} bytes`);
  machine.stores.servers.forEach((server) => server.restore());
  assert.deepEqual(await onGrid(machine), { waiting: 'kept' });
  assert.ok(size() < 2 ** 16, `${size()} bytes`);
});
