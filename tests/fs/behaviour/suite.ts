import assert from 'node:assert/strict';
import { seededBytes } from '../../support/random.js';

const MIB = 2 ** 20;
const fails = (promise, code) => assert.rejects(promise, { code });

/**
 * What programs expect of a filesystem. Each case gets an empty tree, and `store`, which waits until all that
 * was done so far is on the grid.
 */
export const behaviours = {
  async 'files of each size come back, before and after they are stored'(tree, store) {
    const files = [0, 1, 55, 56, 70_000, MIB + 3].map((size) => [`f${size}`, seededBytes(size, 'sizes')]);
    for (const [name, data] of files) await tree.write(name, data);
    for (const step of [() => undefined, store]) {
      await step();
      for (const [name, data] of files) {
        assert.equal((await tree.stat(name)).size, data.length);
        assert.ok(data.equals(await tree.read(name)), name);
      }
    }
  },

  async 'a stored file can be changed in the middle, extended and cut'(tree, store) {
    const data = seededBytes(300_000, 'edits');
    await tree.write('file', data);
    await store();
    await tree.writeAt('file', 'middle', 131_070);
    await tree.append('file', 'end');
    const edited = Buffer.concat([data, Buffer.from('end')]);
    edited.write('middle', 131_070);
    assert.ok(edited.equals(await tree.read('file')));
    await tree.truncate('file', 131_073);
    await store();
    assert.ok(edited.subarray(0, 131_073).equals(await tree.read('file')));
  },

  async 'holes, and bytes that were cut off, read as zeros'(tree, store) {
    await tree.write('file', 'x'.repeat(100));
    await store();
    await tree.truncate('file', 2);
    await tree.truncate('file', 5);
    await tree.writeAt('file', 'y', 8);
    assert.equal(await tree.text('file'), 'xx\0\0\0\0\0\0y');
  },

  async 'a read past the end is empty'(tree) {
    await tree.write('file', 'abc');
    const file = await tree.open('file', 'r');
    const reads = [await file.read(1, 10), await file.read(3, 10), await file.read(99, 1)];
    await file.close();
    assert.deepEqual(reads.map(String), ['bc', '', '']);
  },

  async 'an open file follows its rename'(tree, store) {
    await tree.mkdir('to');
    const file = await tree.open('from', 'w+');
    await file.write(Buffer.from('one'), 0);
    await tree.rename('from', 'to/file');
    await store();
    await file.write(Buffer.from('two'), 3);
    await file.close();
    assert.deepEqual(await tree.list(''), ['to']);
    assert.equal(await tree.text('to/file'), 'onetwo');
  },

  async 'an unlinked file stays usable while it is open, and does not come back'(tree, store) {
    await tree.write('file', 'a'.repeat(99));
    await store();
    const file = await tree.open('file', 'r+');
    await tree.unlink('file');
    await file.write(Buffer.from('bb'), 98);
    assert.equal(String(await file.read(96, 9)), 'aabb');
    assert.equal((await file.stat()).size, 100);
    await file.close();
    await store();
    assert.deepEqual(await tree.list(''), []);
  },

  async 'a reader keeps the old content when a rename replaces the file'(tree, store) {
    await tree.write('file', 'old');
    const reader = await tree.open('file', 'r');
    await tree.write('file.tmp', 'new');
    await tree.rename('file.tmp', 'file');
    await store();
    const seen = String(await reader.read(0, 9));
    await reader.close();
    assert.deepEqual([seen, await tree.text('file')], ['old', 'new']);
  },

  async 'two files in different directories can swap places'(tree, store) {
    for (const name of ['a', 'b']) {
      await tree.mkdir(name);
      await tree.write(`${name}/file`, name);
    }
    await store();
    await tree.rename('a/file', 'spare');
    await tree.rename('b/file', 'a/file');
    await tree.rename('spare', 'b/file');
    await store();
    assert.deepEqual([await tree.text('a/file'), await tree.text('b/file')], ['b', 'a']);
    assert.deepEqual([await tree.list('a'), await tree.list('b')], [['file'], ['file']]);
  },

  async 'a directory moves with what it holds, also over an empty one'(tree, store) {
    for (const name of ['a', 'a/b', 'empty']) await tree.mkdir(name);
    await tree.write('a/b/file', 'deep');
    await tree.rename('a/b', 'empty');
    await store();
    assert.deepEqual([await tree.list('a'), await tree.text('empty/file')], [[], 'deep']);
  },

  async 'modes and times outlast the upload, and a write moves the time'(tree, store) {
    await tree.write('file', 'x'.repeat(99));
    await tree.chmod('file', 0o751);
    await tree.touch('file', 1_000_000_000);
    await store();
    assert.deepEqual(await tree.stat('file'), { type: 'file', mode: 0o751, size: 99, mtime: 1_000_000_000 });
    await tree.append('file', 'y');
    assert.ok((await tree.stat('file')).mtime > 1_700_000_000);
  },

  async 'symlinks keep short and long targets'(tree, store) {
    const targets = ['../x', 'long/'.repeat(100) + 'end'];
    for (const [index, target] of targets.entries()) await tree.symlink(`link${index}`, target);
    await store();
    assert.deepEqual([await tree.readlink('link0'), await tree.readlink('link1')], targets);
    assert.equal((await tree.stat('link0')).type, 'symlink');
  },

  async 'names keep their spelling'(tree, store) {
    const names = [' ', '-rf', 'a\nb', 'cafe\u0301', 'x'.repeat(255), '日本語', '😀'].sort();
    for (const name of names) await tree.write(name, name);
    await store();
    assert.deepEqual(await tree.list(''), names);
  },

  async 'mistakes give the usual errors, and change nothing'(tree) {
    for (const name of ['full', 'full/inner', 'empty']) await tree.mkdir(name);
    await tree.write('file', 'x');
    await fails(tree.stat('absent'), 'ENOENT');
    await fails(tree.write('absent/file', ''), 'ENOENT');
    await fails(tree.rename('absent', 'other'), 'ENOENT');
    await fails(tree.mkdir('file'), 'EEXIST');
    await fails(tree.open('file', 'wx'), 'EEXIST');
    await fails(tree.stat('file/below'), 'ENOTDIR');
    await fails(tree.rmdir('file'), 'ENOTDIR');
    await fails(tree.rename('empty', 'file'), 'ENOTDIR');
    await fails(tree.rmdir('full'), 'ENOTEMPTY');
    await fails(tree.rename('empty', 'full'), 'ENOTEMPTY');
    await fails(tree.unlink('empty'), 'EISDIR');
    await fails(tree.rename('file', 'empty'), 'EISDIR');
    await fails(tree.write('empty', ''), 'EISDIR');
    await fails(tree.rename('full', 'full/inner/below'), 'EINVAL');
    await fails(tree.readlink('file'), 'EINVAL');
    await fails(tree.mkdir('x'.repeat(256)), 'ENAMETOOLONG');
    assert.deepEqual([await tree.list(''), await tree.text('file')], [['empty', 'file', 'full'], 'x']);
  },
};
