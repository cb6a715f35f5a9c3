import assert from 'node:assert/strict';
import { test } from 'node:test';
import { compress } from '#fs/compress/encoder.js';
import { readCompression, writeCompression } from '#fs/compress/mark.js';
import { metadataAfterRelink } from '#fs/tree/replaced-metadata.js';
import { bufferSource } from '#grid/client/byte-source.js';
import { linkTo } from '#grid/directory/entry.js';
import { OWNER, testDrive } from '../../support/drive.js';
import { needsFuse, testMount } from '../../support/fuse.js';
import { coreTree, directoryTree } from '../../support/trees.js';
import { MIB, hexText, readAll } from './samples.js';

const original = hexText(2.5 * MIB);
const packed = await compress(bufferSource(original));
const stream = await readAll(packed);

const same = (actual, expected) => assert.ok(actual.equals(expected), `${actual.length} bytes differ`);

/** A drive where `file` is compressed, and `raw` has the same cap without a mark. */
async function compressedDrive(t) {
  const machine = await testDrive(t, { volume: { dirCacheSeconds: 0 } });
  const { grid, root } = machine;
  const cap = await grid.upload(packed);
  const metadata = writeCompression({}, packed.compression, cap.reveal());
  const link = (name, to, data) =>
    grid.modifyDirectory(root, () => new Map([[name, linkTo(name, to, JSON.stringify(data))]]));
  async function markOf(name) {
    await machine.drive.sync();
    return JSON.parse((await grid.readDirectory(root)).get(name).metadata).drive?.compression;
  }
  await link('file', cap, metadata);
  await link('raw', cap, {});
  return { machine, tree: coreTree(machine), cap, metadata, link, markOf };
}

test('a mount shows the original, and the stream where there is no mark', needsFuse, async (t) => {
  const { machine } = await compressedDrive(t);
  const tree = directoryTree((await testMount(t, machine.filesystem)).mountpoint);
  const file = await tree.open('file', 'r');
  const across = await file.read(2 * MIB - 5, 10).finally(file.close);
  same(across, original.subarray(2 * MIB - 5, 2 * MIB + 5));
  same(await tree.read('raw'), stream);
  same(await tree.read('file'), original);
  assert.equal((await tree.stat('file')).size, original.length);
});

test('warming keeps the stream once, for both views', async (t) => {
  const { machine, tree } = await compressedDrive(t);
  assert.equal((await machine.filesystem.warm('')).cachedBytes, stream.length);
  for (const server of machine.stores.servers) server.vanish();
  await machine.restart();
  same(await tree.read('file'), original);
  same(await tree.read('raw'), stream);
});

test('a rename, a chmod and a linked copy keep the mark, and new content ends it', async (t) => {
  const { machine, tree, metadata, markOf } = await compressedDrive(t);
  async function copy(from, to) {
    const source = await (await machine.filesystem.lookup(from)).open();
    assert.equal(await to.linkContent(source), true);
    await Promise.all([source.close(), to.close()]);
  }
  const writing = async (name) => (await machine.filesystem.lookup(name)).open({ write: true });
  await tree.rename('file', 'moved');
  await tree.chmod('moved', 0o600);
  await copy('moved', await machine.filesystem.create('copy', { ...OWNER, mode: 0o644 }));
  await machine.restart();
  for (const name of ['moved', 'copy']) {
    same(await tree.read(name), original);
    assert.deepEqual(await markOf(name), metadata.drive.compression);
  }
  // Both give the cap that the entry has already.
  await tree.write('moved', stream);
  await copy('raw', await writing('copy'));
  for (const name of ['moved', 'copy']) {
    assert.equal(await markOf(name), undefined);
    same(await tree.read(name), stream);
  }
});

test('an edit lies over the original, also after a restart from the journal', async (t) => {
  const { machine, tree, markOf } = await compressedDrive(t);
  const edited = Buffer.concat([original, Buffer.from('tail')]);
  edited.write('edit', 2 * MIB - 2);
  const upload = t.mock.method(machine.grid, 'upload', () => Promise.reject(new Error('no upload')));
  await tree.writeAt('file', 'edit', 2 * MIB - 2);
  await tree.append('file', 'tail');
  await machine.restart();
  same(await tree.read('file'), edited);
  const entry = (await machine.grid.readDirectory(machine.root)).get('file');
  assert.ok(readCompression(JSON.parse(entry.metadata), entry.readCap));
  upload.mock.restore();
  await machine.restart();
  assert.equal(await markOf('file'), undefined);
  same(await coreTree(await machine.another()).read('file'), edited);
});

test('what other programs link is read by its own mark', async (t) => {
  const { machine, tree, cap, metadata, link } = await compressedDrive(t);
  same(await tree.read('file'), original);
  const other = await machine.grid.upload(bufferSource(Buffer.from('replaced')));
  await link('kept', other, metadata);
  assert.equal(await tree.text('kept'), 'replaced');
  assert.equal(metadataAfterRelink(metadata, cap, other).drive.compression, undefined);
  assert.deepEqual(metadataAfterRelink(metadata, cap, cap), metadata);

  await link('file', cap, {});
  same(await tree.read('file'), stream);
  await link('file', cap, writeCompression({}, { ...packed.compression, size: MIB }, cap.reveal()));
  await assert.rejects(tree.read('file'), { code: 'EIO', message: /damaged/ });

  const tiny = await compress(bufferSource(Buffer.alloc(1000, 'a')));
  const literal = await machine.grid.upload(tiny);
  assert.equal(literal.kind, 'literal');
  await link('tiny', literal, writeCompression({}, tiny.compression, literal.reveal()));
  assert.equal(await tree.text('tiny'), 'a'.repeat(1000));
});
