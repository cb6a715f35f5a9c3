import assert from 'node:assert/strict';
import { test } from 'node:test';
import { bufferSource } from '#grid/client/byte-source.js';
import { seededBytes } from '../../support/random.js';
import { describeTree } from '../../support/trees.js';
import { STATUS, connect, refused, withMode } from './client.js';
import { sharedDrive } from './places.js';

const place = sharedDrive();
const uri = (cap) => `/uri/${cap.reveal()}`;

test('neither .. nor a symlink leaves the root', async (t) => {
  const { sftp, machine } = await place(t);
  await (await connect(t, machine)).write('secret', 'outside');
  await sftp.mkdir('a');
  await sftp.mkdir('a/b');
  await sftp.write('a/file', 'inside');
  const links = { up: '../../../..', top: '/', deep: '/a/b', cap: uri(machine.root), loop: 'loop' };
  for (const [name, target] of Object.entries(links)) await sftp.symlink(`a/${name}`, target);
  for (const way of ['..', '/../..', 'a/../..', 'a/up', 'a/top/..', 'a/up/a/up/', 'a/deep/../../..']) {
    assert.equal(await sftp.realpath(way), '/');
    assert.equal(await sftp.text(`${way}/a/file`), 'inside');
    await refused(sftp.read(`${way}/secret`), STATUS.absent);
  }
  assert.equal(await sftp.text('a/deep/../file'), 'inside');
  await refused(sftp.read('a/cap/secret'), STATUS.absent);
  await refused(sftp.read('a/loop'), STATUS.absent, /Too many levels/);
  await refused(sftp.rmdir('a/b/..'), STATUS.badMessage);

  await sftp.symlink('dangling', '../made');
  await refused(sftp.open('dangling', 'wx'), STATUS.failure, /exists/);
  await sftp.write('dangling', 'new');
  assert.deepEqual(await sftp.list(''), ['a', 'dangling', 'made']);
});

test('a read-only account changes nothing, though the same directory is open for writing', async (t) => {
  const { sftp, core, drive, grid, root, link } = await place(t);
  const mutable = await grid.createMutable('SDMF', bufferSource(Buffer.from('mutable')));
  await link('mutable', mutable);
  await sftp.mkdir('box');
  await sftp.write('file', 'text');
  await drive.sync();
  const before = await describeTree(core);
  for (const access of [
    { readOnly: true },
    { root: root.readOnly() },
    { root: root.readOnly(), readOnly: true },
  ]) {
    const reader = await connect(t, { drive, root }, access);
    assert.equal(await reader.text('file'), 'text');
    const [file, other] = [await reader.open('file', 'r'), await reader.open('mutable', 'r')];
    const attempts = [
      file.write('x', 0),
      file.truncate(0),
      reader.call('fsetstat', file.handle, withMode(0o600)),
      reader.call('copy-data', other.handle, 0n, 0n, file.handle, 0n),
    ];
    if (access.readOnly) attempts.push(reader.write(uri(mutable), 'x'), reader.chmod(uri(mutable), 0o600));
    for (const top of access.readOnly ? ['', uri(root)] : ['']) {
      attempts.push(
        ...['w', 'a', 'r+'].flatMap((flags) =>
          ['file', 'mutable'].map((name) => reader.open(`${top}/${name}`, flags)),
        ),
        reader.call('open', `${top}/file`, 1 | 16, 0),
        reader.call('open', `${top}/new`, 1 | 8, 0),
        reader.mkdir(`${top}/box/new`),
        reader.rmdir(`${top}/box`),
        reader.unlink(`${top}/file`),
        reader.rename(`${top}/file`, `${top}/moved`),
        reader.call('rename', `${top}/file`, `${top}/moved`),
        reader.symlink(`${top}/link`, 'file'),
        reader.truncate(`${top}/file`, 0),
        reader.touch(`${top}/file`, 1),
        reader.chmod(`${top}/`, 0o700),
      );
    }
    await Promise.all(attempts.map((attempt) => refused(attempt, STATUS.denied)));
  }
  assert.equal(drive.status().pendingChanges, 0);
  assert.deepEqual(await describeTree(core), before);
});

test('/uri/CAP reaches a directory with the authority of the cap', async (t) => {
  const { sftp, grid, drive } = await place(t);
  const { cap } = await grid.createDirectory([]);
  await sftp.write('own', 'own');
  await sftp.write(`${uri(cap)}/file`, 'text');
  await sftp.rename(`${uri(cap)}/file`, `${uri(cap).slice(1)}/moved`);
  await sftp.symlink(`${uri(cap)}/link`, '/own');
  await drive.sync();
  assert.equal(await sftp.text(`${uri(cap.readOnly())}/moved`), 'text');
  assert.equal(await sftp.realpath(`${uri(cap)}/..`), uri(cap));
  await refused(sftp.read(`${uri(cap)}/link`), STATUS.absent);
  await refused(sftp.unlink(`${uri(cap.readOnly())}/moved`), STATUS.denied);
  await refused(sftp.rename('own', `${uri(cap)}/own`), STATUS.unsupported);
  for (const path of [uri(cap.verifier()), uri(cap).slice(0, -1)])
    await refused(sftp.stat(path), STATUS.absent, /copied whole$/);

  await sftp.mkdir('uri');
  await sftp.write('/uri/plain', 'plain');
  assert.deepEqual(await sftp.list('uri'), ['plain']);
});

test('/uri/CAP reads any file, and stores a mutable one at the close', async (t) => {
  const { sftp, grid, drive, root } = await place(t);
  const data = seededBytes(5000);
  const immutable = await grid.upload(bufferSource(data));
  assert.deepEqual(await sftp.read(uri(immutable)), data);
  assert.equal(await sftp.text('/uri/URI:LIT:nbuq'), 'hi');
  await refused(sftp.write(uri(immutable), ''), STATUS.denied);
  await refused(sftp.stat(`${uri(immutable)}/below`), STATUS.absent);

  const cap = await grid.createMutable('MDMF', bufferSource(Buffer.from('one two')));
  const stored = async () => String(await (await grid.openMutable(cap)).read(0, 99));
  await sftp.writeAt(uri(cap), 'TWO', 4);
  await sftp.append(uri(cap), ' three');
  assert.equal(await stored(), 'one TWO three');
  await refused(sftp.write(uri(cap.readOnly()), ''), STATUS.denied);
  const dropped = await connect(t, { drive, root });
  await (await dropped.open(uri(cap), 'w')).write('half', 0);
  await dropped.drop();
  assert.equal(await stored(), 'one TWO three');
  await sftp.write(uri(cap), 'short');
  assert.deepEqual([await stored(), await sftp.text(uri(cap.readOnly()))], ['short', 'short']);
});

test('no-write forbids writing but not replacing, and follows the write bits', async (t) => {
  const { sftp, core, grid, link, entry } = await place(t);
  const mark = async (name) => JSON.parse((await entry(name)).metadata)['no-write'];
  await link('theirs', await grid.upload(bufferSource(Buffer.from('hi'))), '{"no-write": true}');
  const created = await sftp.open('created', 'w', withMode(0o444));
  await created.write('still open', 0);
  await created.close();
  await sftp.write('changed', 'text');
  await sftp.mkdir('box');
  for (const name of ['changed', 'box']) await sftp.chmod(name, 0o555);
  for (const name of ['theirs', 'created', 'changed']) {
    await refused(sftp.open(name, 'w'), STATUS.denied);
    await refused(sftp.truncate(name, 0), STATUS.denied);
    assert.equal((await sftp.stat(name)).mode & 0o222, 0);
    assert.equal(await mark(name), true);
  }
  assert.equal(await mark('box'), undefined);
  await sftp.rename('created', 'theirs');
  await sftp.chmod('theirs', 0o644);
  await core.chmod('changed', 0o644);
  for (const name of ['theirs', 'changed']) {
    await sftp.append(name, '!');
    assert.equal(await mark(name), false);
  }
  assert.equal(await sftp.text('theirs'), 'still open!');
});
