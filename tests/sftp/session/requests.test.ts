import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseCap } from '#grid/caps/parse.js';
import { seededBytes } from '../../support/random.js';
import { NO_ATTRIBUTES, STATUS, refused } from './client.js';
import { sharedDrive } from './places.js';

const place = sharedDrive();

async function copy(sftp, from, to, flags = 'w', [fromOffset, length, toOffset] = [0n, 0n, 0n]) {
  const [source, target] = [await sftp.open(from, 'r'), await sftp.open(to, flags)];
  try {
    await sftp.call('copy-data', source.handle, fromOffset, length, target.handle, toOffset);
  } finally {
    await source.close();
    await target.close();
  }
}

test('limits, statvfs and expand-path are announced and answered', async (t) => {
  const { sftp } = await place(t);
  const announced = Object.entries(sftp.extensions).map(
    ([name, version]) => `${name.split('@')[0]} ${version}`,
  );
  assert.equal(
    announced.sort().join(),
    'copy-data 1,expand-path 1,fstatvfs 2,fsync 1,limits 1,lsetstat 1,posix-rename 1,statvfs 2',
  );
  assert.deepEqual(await sftp.call('limits@openssh.com'), [262_144, 261_120, 261_120, 1024]);
  await refused(sftp.call('hardlink@openssh.com', 'a', 'b'), STATUS.unsupported);

  const handle = await sftp.call('opendir', '');
  for (const space of [
    await sftp.call('statvfs@openssh.com', '/'),
    await sftp.call('fstatvfs@openssh.com', handle),
  ]) {
    assert.deepEqual([space.length, space[0], space[9], space[10]], [11, 4096, 2, 255]);
    assert.ok(space[2] >= space[4] && space[4] > 0);
  }
  await sftp.mkdir('box');
  const expand = async (path) => (await sftp.call('expand-path@openssh.com', path))[0].name;
  assert.deepEqual(await Promise.all(['~', '~/box/new', '~tester/box', 'box/.', ''].map(expand)), [
    '/',
    '/box/new',
    '/box',
    '/box',
    '/',
  ]);
  await refused(expand('~other'), STATUS.absent);
  await refused(sftp.realpath('absent/new'), STATUS.absent);
});

test('RENAME does not replace, and only lsetstat and LSTAT stop at a link', async (t) => {
  const { sftp, core } = await place(t);
  await sftp.write('a', 'a');
  await sftp.write('b', 'b');
  await refused(sftp.call('rename', 'a', 'b'), STATUS.failure, /exists/);
  await sftp.call('rename', 'a', 'c');
  await sftp.symlink('link', 'c');
  await sftp.touch('link', 1000);
  await sftp.chmod('link', 0o600);
  await sftp.call('setstat', 'link', [2, 0xffff_ffff, 77]);
  assert.deepEqual(await core.stat('link'), { type: 'symlink', mode: 0o777, size: 1, mtime: 1000 });
  const { mode, uid, gid, mtime } = await sftp.call('stat', 'link');
  assert.deepEqual([mode, uid, gid, mtime > 1000], [0o100600, process.getuid(), 77, true]);
  await refused(sftp.stat('c/'), STATUS.absent, /Not a directory/);
});

test('a whole-file copy links the same cap and uploads nothing', async (t) => {
  const { sftp, core, grid, entry } = await place(t);
  const data = seededBytes(300_000);
  await sftp.write('stored', 'x'.repeat(99));
  await entry('stored');
  const upload = t.mock.method(grid, 'upload');
  await sftp.write('source', data);
  await copy(sftp, 'source', 'new');
  await copy(sftp, 'new', 'stored');
  const { readCap } = await entry('source');
  await copy(sftp, `/uri/${readCap}`, 'by cap');
  for (const name of ['new', 'stored', 'by cap']) assert.equal((await entry(name)).readCap, readCap);
  assert.equal(upload.mock.callCount(), 1);
  assert.deepEqual(await core.list(''), ['by cap', 'new', 'source', 'stored']);
  await sftp.append('new', 'more');
  assert.deepEqual([(await core.stat('new')).size, await core.read('stored')], [300_004, data]);

  const absent = parseCap(readCap.replace(/CHK:..../, 'CHK:aaaa')).reveal();
  await refused(copy(sftp, `/uri/${absent}`, 'stored'), STATUS.failure);
  await refused(copy(sftp, 'stored', 'stored'), STATUS.failure, /onto itself/);
  assert.equal((await entry('stored')).readCap, readCap);
  assert.match(sftp.warnings.join('\n'), /^copy-data failed: (?!.*URI:)/);
});

test('a partial copy moves the bytes', async (t) => {
  const { sftp } = await place(t);
  await sftp.write('source', 'abcdef');
  await sftp.write('target', '0123456789');
  await copy(sftp, 'source', 'target', 'r+');
  await copy(sftp, 'source', 'target', 'r+', [1n, 2n, 7n]);
  await refused(copy(sftp, 'source', 'target', 'a', [4n, 9n, 0n]), STATUS.eof);
  assert.equal(await sftp.text('target'), 'abcdef6bc9ef');
});

test('a listing comes in pages, with long names as ls prints them', async (t) => {
  const { sftp } = await place(t);
  const names = Array.from({ length: 150 }, (_, index) => String(index).padStart(255, 'n')).sort();
  await sftp.mkdir('many');
  await Promise.all(names.map((name) => sftp.symlink(`many/${name}`, 'x')));
  assert.ok((await sftp.pages('many')).length >= 3);
  assert.deepEqual(await sftp.list('many'), names);

  await sftp.write('a file', 'abc');
  await sftp.chmod('a file', 0o5654);
  await sftp.touch('a file', new Date(2001, 1, 3, 12).getTime() / 1000);
  const lines = Object.fromEntries(
    (await sftp.pages('')).flat().map(({ name, longName }) => [name, longName]),
  );
  assert.deepEqual(Object.keys(lines).sort(), ['.', '..', 'a file', 'many']);
  assert.equal(lines['a file'], '-rwSr-xr-T    1 tester   tester          3 Feb  3  2001 a file');
  assert.match(lines.many, /^drwxr-xr-x .* 4096 \w{3} [ \d]\d \d\d:\d\d many$/);
});

test('names that cannot be stored are refused, and make nothing', async (t) => {
  const { sftp } = await place(t);
  await refused(sftp.open(Buffer.from('caf\xe9', 'latin1'), 'w'), STATUS.failure, /UTF-8/);
  await refused(sftp.mkdir('a\0b'), STATUS.badMessage);
  await refused(sftp.mkdir('./'.repeat(2048) + 'x'), STATUS.badMessage, /too long/);
  await refused(sftp.open('new/', 'w'), STATUS.failure, /Is a directory/);
  assert.deepEqual(await sftp.list(''), []);
});

test('handles are limited, and a closed one is dead', async (t) => {
  const { sftp } = await place(t);
  await sftp.write('file', 'x');
  const files = await Promise.all(Array.from({ length: 1024 }, () => sftp.open('file', 'r')));
  await refused(sftp.call('open', 'new', 26, NO_ATTRIBUTES), STATUS.failure, /1024 files open/);
  await refused(sftp.call('readdir', files[0].handle), STATUS.absent);
  await files[0].close();
  assert.deepEqual(await sftp.list(''), ['file']);
  await refused(files[0].stat(), STATUS.failure, /Bad file descriptor/);
  await refused(sftp.call('read', files[1].handle, 2n ** 64n - 1n, 1), STATUS.eof);
  assert.equal((await sftp.call('read', files[1].handle, 0n, 0)).length, 0);
});
