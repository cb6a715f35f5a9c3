import assert from 'node:assert/strict';
import { cpSync, readdirSync, rmSync } from 'node:fs';
import { test } from 'node:test';
import fc from 'fast-check';
import { bufferSource } from '#grid/client/byte-source.js';
import { testDrive } from '../../support/drive.js';
import { seededBytes } from '../../support/random.js';
import { scratchDirectory } from '../../support/scratch.js';
import { coreTree, textsOf } from '../../support/trees.js';
import { STATUS, connect, refused, withTime } from './client.js';
import { sharedDrive } from './places.js';

const place = sharedDrive();
const OLD = 'old '.repeat(30);

async function begin(sftp, path, flags, text, offset = 0) {
  const file = await sftp.open(path, flags);
  await file.write(text, offset);
  return file;
}

test('a dropped connection leaves old content whole, and keeps what only added to a file', async (t) => {
  const { sftp, core, drive } = await place(t);
  for (const name of ['truncated', 'in place', 'appended', 'resumed']) await core.write(name, OLD);
  await core.touch('truncated', 1000);
  const file = await begin(sftp, 'truncated', 'w', 'new');
  await sftp.call('fsetstat', file.handle, withTime(2000));
  await sftp.truncate('truncated', 2);
  await begin(sftp, 'in place', 'r+', 'new');
  await begin(sftp, 'appended', 'a', 'more');
  await begin(sftp, 'resumed', 'r+', 'more', OLD.length);
  await begin(sftp, 'created', 'w', 'part');
  await drive.sync();
  assert.equal(await sftp.drop(), 1);
  await drive.sync();
  const more = `${OLD}more`;
  assert.deepEqual(await textsOf(core), {
    truncated: OLD,
    'in place': OLD,
    appended: more,
    resumed: more,
    created: 'part',
  });
  assert.equal((await core.stat('truncated')).mtime, 1000);
  assert.equal((await drive.space()).spool.usedBytes, 0);
});

test('only its own session sees an overwrite before the close, under any name', async (t) => {
  const { sftp, core, drive, root } = await place(t);
  const other = await connect(t, { drive, root });
  await core.write('file', OLD);
  const file = await begin(sftp, 'file', 'w+', 'new');
  await sftp.touch('file', 2000);
  await sftp.rename('file', 'moved');
  await (await sftp.open('moved', 'r+')).close();
  const expected = { type: 'file', mode: 0o644, size: 3, mtime: 2000 };
  assert.deepEqual([await file.stat(), await sftp.stat('moved')], [expected, expected]);
  assert.deepEqual(
    [await sftp.text('moved'), await other.text('moved'), await core.text('moved')],
    ['new', OLD, OLD],
  );
  await file.close();
  assert.deepEqual([await other.text('moved'), await core.stat('moved')], ['new', expected]);
});

test('fsync, and a rename over another file, put an overwrite in place', async (t) => {
  const { sftp, core } = await place(t);
  for (const name of ['synced', 'temporary', 'saved']) await core.write(name, OLD);
  const synced = await begin(sftp, 'synced', 'w', 'new');
  await synced.sync();
  await synced.write('N', 0);
  await begin(sftp, 'temporary', 'w', 'new');
  await sftp.rename('temporary', 'saved');
  await sftp.drop();
  assert.deepEqual(await textsOf(core), { synced: 'new', saved: 'new' });
});

test('of two sessions that overwrite one file, the last to close wins whole', async (t) => {
  const { sftp, core, drive, root } = await place(t);
  await core.write('file', OLD);
  const first = await begin(sftp, 'file', 'w', 'a');
  const second = await begin(await connect(t, { drive, root }), 'file', 'w', 'bbb');
  await second.close();
  await first.close();
  assert.equal(await core.text('file'), 'a');
});

test('staged edits come out as they would on a plain file', async (t) => {
  const { sftp, core, drive } = await place(t);
  const edit = fc.record({
    at: fc.nat(200),
    length: fc.nat(40),
    does: fc.constantFrom('write', 'write', 'cut', 'sync'),
  });
  const property = fc.asyncProperty(fc.array(edit, { maxLength: 8 }), fc.nat(9), async (edits, chance) => {
    let model = Buffer.from(OLD);
    await core.write('file', model);
    if (chance === 0) await drive.sync();
    const file = await sftp.open('file', 'r+');
    for (const { at, length, does } of edits) {
      const data = seededBytes(length, at);
      if (does === 'sync') await file.sync();
      else await (does === 'cut' ? file.truncate(at) : file.write(data, at));
      if (does === 'cut') model = Buffer.concat([model], at);
      if (does === 'write' && length > 0)
        data.copy((model = Buffer.concat([model], Math.max(model.length, at + length))), at);
      assert.deepEqual(await file.read(0, 999), model);
    }
    await file.close();
    assert.deepEqual(await core.read('file'), model);
  });
  await fc.assert(property, { seed: 5, numRuns: 40 });
});

test('a mutable file is overwritten in place, and an edit made elsewhere meanwhile survives', async (t) => {
  const { sftp, core, grid, link, entry } = await place(t);
  const cap = await grid.createMutable('SDMF', bufferSource(Buffer.from(OLD)));
  await link('file', cap);
  await sftp.writeAt('file', 'NEW', 0);
  assert.equal((await entry('file')).writeCap, cap.reveal());
  assert.equal(String(await (await grid.openMutable(cap)).read(0, 7)), 'NEW old');

  const file = await begin(sftp, 'file', 'w', 'ours');
  await grid.overwriteMutable(cap, bufferSource(Buffer.from('theirs')));
  assert.equal(await core.text('file'), 'theirs');
  await file.close();
  await entry('file');
  assert.deepEqual(Object.values(await textsOf(core)).sort(), ['ours', 'theirs']);
});

test('after a failed write, later writes fail too and the close keeps the old content', async (t) => {
  const { sftp, core, drive } = await place(t);
  await core.write('file', OLD);
  await drive.sync();
  await drive.setLimits({ spoolBytes: 1000 });
  t.after(() => drive.setLimits({}));
  const file = await begin(sftp, 'file', 'w', 'new');
  const sharer = await begin(sftp, 'file', 'r+', 'N');
  await refused(file.write(Buffer.alloc(2000), 3), STATUS.failure, /No space/);
  await refused(file.write('fits', 2003), STATUS.failure, /No space/);
  await refused(file.close(), STATUS.failure, /No space/);
  await refused(sharer.close(), STATUS.failure);
  assert.equal(await core.text('file'), OLD);
});

test('a kill keeps what was closed, and nothing of an overwrite that was not', async (t) => {
  const machine = await testDrive(t);
  const sftp = await connect(t, machine);
  for (const name of ['open', 'closed', 'copy']) await sftp.write(name, name === 'copy' ? 'x' : OLD);
  const [source, copy] = [await sftp.open('open', 'r'), await sftp.open('copy', 'w')];
  await sftp.call('copy-data', source.handle, 0n, 0n, copy.handle, 0n);
  await begin(sftp, 'open', 'w', 'new');
  await sftp.write('closed', 'new');
  await sftp.chmod('closed', 0o444);
  const atKill = scratchDirectory();
  cpSync(machine.spoolDirectory, atKill, { recursive: true });
  await sftp.drop();
  await machine.drive.close();
  rmSync(machine.spoolDirectory, { recursive: true });
  cpSync(atKill, machine.spoolDirectory, { recursive: true });
  await machine.open();
  await machine.drive.sync();
  const elsewhere = coreTree(await machine.another());
  assert.deepEqual(await textsOf(elsewhere), { open: OLD, closed: 'new', copy: OLD });
  await assert.rejects(elsewhere.write('closed', ''), { code: 'EACCES' });
  await machine.drive.close();
  assert.deepEqual(
    readdirSync(machine.spoolDirectory).filter((name) => name.endsWith('.data')),
    [],
  );
});
