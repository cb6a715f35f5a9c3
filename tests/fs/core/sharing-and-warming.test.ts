import assert from 'node:assert/strict';
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { bufferSource } from '#grid/client/byte-source.js';
import { linkTo } from '#grid/directory/entry.js';
import { OWNER, testDrive } from '../../support/drive.js';
import { seededBytes } from '../../support/random.js';

const MIB = 1 << 20;
const FILE = { ...OWNER, mode: 0o644 };

async function read(filesystem, path) {
  const node = await filesystem.lookup(path);
  const handle = await node.open();
  const data = Buffer.alloc((await node.stat()).size);
  await handle.read(data, 0).finally(() => handle.close());
  return data;
}

/** Links caps as another program would, so that the drive has nothing of them in its cache. */
function link(grid, directory, caps, metadata = '{}') {
  const entries = Object.entries(caps).map(([name, cap]) => [name, linkTo(name, cap, metadata)]);
  return grid.modifyDirectory(directory, () => new Map(entries));
}

async function foreignTree(t, options) {
  const machine = await testDrive(t, { volume: { dirCacheSeconds: 0 }, ...options });
  const { grid, root } = machine;
  const data = { large: seededBytes(2.5 * MIB), small: seededBytes(3000), mutable: seededBytes(2000, 'm') };
  const caps = {
    large: await grid.upload(bufferSource(data.large)),
    small: await grid.upload(bufferSource(data.small)),
    mutable: await grid.createMutable('SDMF', bufferSource(data.mutable)),
    inner: (await grid.createDirectory([])).cap,
  };
  const snapshot = await grid.createImmutableDirectory([linkTo('small', caps.small, '{}')]);
  const cycles = { up: root, viewOfTop: root.readOnly(), self: caps.inner };
  await link(grid, caps.inner, { large: caps.large, mutable: caps.mutable, snapshot, ...cycles });
  await link(grid, root, { inner: caps.inner, small: caps.small });
  return Object.assign(machine, { data, caps });
}

test('a warmed tree with cycles is read after a restart with every server away', async (t) => {
  const machine = await foreignTree(t);
  const { data } = machine;
  const report = await machine.filesystem.warm('');
  const bytes = data.large.length + data.small.length + data.mutable.length;
  const counts = { directories: 3, files: 4, bytes, cachedBytes: bytes, failureCount: 0 };
  assert.deepEqual(report, { ...counts, failures: [], shortfall: undefined });

  // A damaged block is no block.
  const blocks = join(machine.cacheDirectory, 'v1/blocks');
  const [damaged, missing] = readdirSync(blocks);
  writeFileSync(join(blocks, damaged), 'damaged');
  rmSync(join(blocks, missing));
  assert.deepEqual(await machine.filesystem.warm(''), report);

  for (const server of machine.stores.servers) server.vanish();
  await machine.restart();
  assert.deepEqual(await read(machine.filesystem, 'inner/large'), data.large);
  assert.deepEqual(await read(machine.filesystem, 'inner/mutable'), data.mutable);
  assert.deepEqual(await read(machine.filesystem, 'inner/snapshot/small'), data.small);
  assert.deepEqual(await read(machine.filesystem, 'inner/viewOfTop/small'), data.small);
  // Nobody can say now whether the cache has the newest of it.
  assert.equal((await machine.filesystem.warm('')).failures[0].path, '.');
});

test('warming names what is lost, and goes on with the rest', async (t) => {
  const { filesystem, stores, caps, data } = await foreignTree(t);
  for (const server of stores.servers) server.deleteShares(caps.large.verifier().storageIndex);
  const { failures, cachedBytes } = await filesystem.warm('');
  assert.deepEqual(
    failures.map(({ path }) => path),
    ['inner/large'],
  );
  assert.equal(cachedBytes, data.small.length + data.mutable.length);
});

test('what does not fit is not fetched, and the size that is asked for is enough', async (t) => {
  const { filesystem, drive } = await foreignTree(t, { cacheBytes: 2 * MIB });
  const { shortfall, cachedBytes } = await filesystem.warm('');
  assert.deepEqual([shortfall.cacheBytes, cachedBytes], [2 * MIB, 0]);
  await drive.setLimits({ cacheBytes: Math.ceil(shortfall.neededBytes) + 1 });
  const report = await filesystem.warm('');
  assert.deepEqual([report.shortfall, report.failures, report.cachedBytes], [undefined, [], report.bytes]);
});

test('warming fails for what was pushed out before it ended', async (t) => {
  const { filesystem, drive } = await foreignTree(t);
  const onProgress = ({ cachedBytes, bytes }) => {
    if (bytes > 0 && cachedBytes === bytes) void drive.setLimits({ cacheBytes: MIB / 2 });
  };
  const { failures } = await filesystem.warm('inner/large', { onProgress });
  assert.match(failures[0].reason, /did not keep/);
});

test('a cap names the writes so far, also those of a file that is still open', async (t) => {
  const { filesystem, grid, another } = await testDrive(t);
  const data = seededBytes(5000);
  await filesystem.makeDirectory('a', FILE);
  await filesystem.makeDirectory('a/b', FILE);
  const handle = await filesystem.create('a/b/file', FILE);
  await handle.write(data, 0);
  const file = await grid.openImmutable(await filesystem.capOf('a/b/file', { write: false }));
  assert.deepEqual(await file.read(0, file.size), data);

  await handle.write(data, 'end');
  const shared = await filesystem.capOf('a', { write: false });
  const view = await (await another()).drive.volume(shared);
  assert.ok(view.readOnly);
  assert.deepEqual(await read(view, 'b/file'), Buffer.concat([data, data]));
  await handle.close();
});

test('a write cap is given only where the path itself allows writing', async (t) => {
  const { filesystem, drive, grid, root, caps } = await foreignTree(t);
  await link(grid, root, { view: caps.inner.readOnly(), viewOfFile: caps.mutable.readOnly() });
  await link(grid, root, { marked: caps.mutable }, '{"no-write": true}');
  await link(grid, root, { verifier: caps.small.verifier() });
  const capOf = async (path, write, volume = filesystem) => (await volume.capOf(path, { write })).reveal();
  assert.equal(await capOf('', true), root.reveal());
  assert.equal(await capOf('inner/mutable', true), caps.mutable.reveal());
  assert.equal(await capOf('inner/mutable', false), caps.mutable.readOnly().reveal());
  for (const [path, cause] of Object.entries({
    small: /immutable file/,
    view: /linked read-only/,
    viewOfFile: /linked read-only/,
    marked: /linked read-only/,
    'inner/snapshot': /linked read-only/,
    'view/mutable': /in a read-only directory/,
    'view/up': /in a read-only directory/,
  })) {
    await assert.rejects(capOf(path, true), cause);
    assert.match(await capOf(path, false), /^URI:(CHK|SSK-RO|DIR2-RO|DIR2-CHK):/);
  }
  await assert.rejects(capOf('verifier', false), /reads nothing/);
  await assert.rejects(
    capOf('inner', true, await drive.volume(root, { readOnly: true })),
    /mounted read-only/,
  );
});
