import assert from 'node:assert/strict';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { dueAt } from '#fs/writeback/timing.js';
import { until } from '../../support/cli.js';
import { systemError } from '../../support/disk-faults.js';
import { testDrive } from '../../support/drive.js';
import { seededBytes } from '../../support/random.js';
import { coreTree } from '../../support/trees.js';
import { MIB, allServers, bytesBelow, impatient, needsTmpfs, smallDisk } from './faults.js';

const content = (name, size = MIB / 2) => seededBytes(size, name);

async function assertStored(machine, names) {
  await machine.drive.sync();
  const other = coreTree(await machine.another());
  for (const name of names) assert.ok((await other.read(name)).equals(content(name)), name);
  return other;
}

describe('space', { concurrency: true }, () => {
  test('the cache keeps to its size, a larger file is read, and only a new limit shrinks it', async (t) => {
    const first = await testDrive(t);
    const data = content('large', 12 * MIB);
    await coreTree(first).write('large', data);
    await first.drive.sync();
    const machine = await first.another({ cacheBytes: 3 * MIB });
    const cached = () => bytesBelow(machine.cacheDirectory);
    assert.ok((await coreTree(machine).read('large')).equals(data));
    await machine.restart();
    assert.ok(cached() > MIB && cached() <= 3 * MIB, `${cached()}`);

    await machine.drive.setLimits({ cacheBytes: 20 * MIB });
    await coreTree(machine).read('large');
    await machine.restart();
    await coreTree(machine).write('small', 'x');
    await machine.drive.sync();
    assert.ok(cached() > 8 * MIB, 'a restart must not throw away what the next mount has room for');
    await machine.drive.setLimits({ cacheBytes: 0 });
    assert.equal(cached(), 0);
    assert.ok((await coreTree(machine).read('large')).equals(data));
  });

  test('a full spool holds writers until the grid has taken some', async (t) => {
    const machine = await testDrive(t, { spoolBytes: MIB });
    const tree = coreTree(machine);
    allServers(machine, 'hang');
    machine.stores.clearCalls();
    await tree.write('a', content('a'));
    await tree.write('b', content('b'));
    let isWritten = false;
    const third = tree.write('c', content('c')).then(() => (isWritten = true));
    await until(() => machine.stores.servers[0].calls.length > 0);
    assert.equal(isWritten, false);
    allServers(machine, 'restore');
    await third;
    await assertStored(machine, ['a', 'b', 'c']);
  });

  test('a file larger than the spool gets through', async (t) => {
    const machine = await testDrive(t, { spoolBytes: MIB });
    const data = content('large', 3 * MIB);
    const file = await coreTree(machine).open('large', 'w');
    for (let at = 0; at < data.length; at += MIB / 4) {
      await file.write(data.subarray(at, at + MIB / 4), at);
      assert.ok(bytesBelow(machine.spoolDirectory) < 1.6 * MIB);
    }
    await file.close();
    await machine.drive.sync();
    assert.ok((await coreTree(await machine.another()).read('large')).equals(data));
  });

  test('a full grid shows, then the spool gives ENOSPC; a removal makes room, and nothing is dropped', async (t) => {
    const machine = await impatient((options) => testDrive(t, options), { spoolBytes: MIB });
    const tree = coreTree(machine);
    allServers(machine, 'fill');
    for (const name of ['a', 'b']) await tree.write(name, content(name));
    await assert.rejects(tree.write('c', content('c')), { code: 'ENOSPC', message: /spool is full/ });
    await until(() => machine.drive.status().failures.some(({ reason }) => /full/.test(reason)));
    assert.equal((await machine.drive.space()).isGridFull, true);
    assert.equal((await machine.filesystem.space()).available, 0);

    await tree.unlink('b');
    await until(async () => (await machine.drive.space()).spool.usedBytes < MIB);
    await tree.write('c', content('c'));
    await machine.drive.setLimits({ spoolBytes: 1, cacheBytes: 0 });
    allServers(machine, 'restore');
    await assertStored(machine, ['a', 'c']);
    await until(async () => !(await machine.drive.space()).isGridFull);
  });

  test('1,000 lines appended to a large file cause a few uploads', async (t) => {
    const machine = await testDrive(t);
    const tree = coreTree(machine);
    const start = content('log', 4 * MIB);
    await tree.write('log', start);
    await machine.drive.sync();
    machine.stores.clearCalls();
    const lines = Array.from({ length: 1000 }, (_, number) => `line ${number}\n`);
    for (const line of lines) await tree.append('log', line);
    await machine.drive.sync();
    const uploads = machine.stores.servers[0].callsOf('allocate').length;
    assert.ok(uploads >= 1 && uploads <= 3, `${uploads} uploads`);
    const stored = await coreTree(await machine.another()).read('log');
    assert.ok(stored.equals(Buffer.concat([start, Buffer.from(lines.join(''))])));
  });

  test('so do 1,000 lines that come two seconds apart', () => {
    const draft = { layout: { size: 10 * MIB }, files: [{ size: 80 }] };
    const inode = { link: {}, hasEdits: true, writers: 0, draft };
    let uploads = 0;
    let startedAt = 0;
    for (let now = 0; now < 2_000_000; now += 2000) {
      if (dueAt({ inode, startedAt, touchedAt: now }) > now + 2000) continue;
      uploads++;
      startedAt = now + 2000;
    }
    assert.ok(uploads >= 6 && uploads <= 10, `${uploads} uploads`);
  });

  test('a failure of the local disk during an upload is named as that', async (t) => {
    const machine = await testDrive(t);
    t.mock.method(machine.grid, 'upload', () => Promise.reject(systemError('EIO')));
    await coreTree(machine).write('a', content('a'));
    await until(() => machine.drive.status().failures.length > 0);
    assert.equal(machine.drive.status().failures[0].reason, "this machine's disk failed: EIO: injected");
  });
});

describe('on a small disk', { concurrency: true, ...needsTmpfs }, () => {
  test('when it is full, writes fail, removals and uploads work, and nothing is lost', async (t) => {
    const disk = smallDisk(40);
    const machine = await impatient((options) => testDrive(t, options), {
      spoolDirectory: join(disk.directory, 'spool'),
    });
    const tree = coreTree(machine);
    const doomed = Array.from({ length: 100 }, (_, number) => `doomed${number}`);
    for (const name of doomed) await tree.write(name, 'x');
    await machine.drive.sync();
    allServers(machine, 'vanish');
    for (const name of ['a', 'b']) await tree.write(name, content(name));
    const open = await tree.open('c', 'w');
    await open.write(content('c'), 0);

    disk.fill();
    await until(async () => (await machine.drive.space()).isDiskFull);
    await open.close();
    await assert.rejects(tree.append('a', 'more'), { code: 'ENOSPC', message: /disk is full/ });
    await assert.rejects(tree.mkdir('new'), { code: 'ENOSPC' });
    for (const name of doomed) {
      disk.fill();
      await tree.unlink(name);
    }
    await machine.restart();
    assert.deepEqual(await tree.list(''), ['a', 'b', 'c']);
    allServers(machine, 'restore');
    assert.deepEqual(await (await assertStored(machine, ['a', 'b', 'c'])).list(''), ['a', 'b', 'c']);

    disk.free();
    await until(async () => !(await machine.drive.space()).isDiskFull);
    await tree.write('d', content('d'));
    await assertStored(machine, ['d']);
  });

  test('the cache leaves the last 64 MiB free', async (t) => {
    const cacheDirectory = join(smallDisk(68).directory, 'cache');
    const machine = await testDrive(t, { cacheDirectory });
    await coreTree(machine).write('large', content('large', 8 * MIB));
    await machine.drive.sync();
    assert.ok(bytesBelow(cacheDirectory) > 2 * MIB && bytesBelow(cacheDirectory) <= 4 * MIB);
  });
});
