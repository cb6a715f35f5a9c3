import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { backupStats } from '#admin/dashboard/backups.js';
import { announceSweep, heldSince } from '#fs/backup/database/holds.js';
import { openBackupMemory } from '#fs/backup/database/open.js';
import { readLastRuns, recordLastRun } from '#fs/backup/last-run.js';
import { until } from '../../../support/cli.js';
import { needsPython, peerProgram } from '../../../support/python.js';
import { scratchDirectory } from '../../../support/scratch.js';

const DAY_MS = 86_400_000;
const START_MS = 1_700_000_000_000;
const STAMP = { size: 100n, mtimeNs: 5n, ctimeNs: BigInt(START_MS - 5500) * 1_000_000n, ino: 7n };
const PATH = Buffer.from('/source/file');
const capOf = (letter) => `URI:CHK:${letter.repeat(25)}a:${'a'.repeat(52)}:3:5:100`;
const [A, B] = [capOf('a'), capOf('b')];

function world() {
  const nodeDirectory = scratchDirectory();
  mkdirSync(join(nodeDirectory, 'private'));
  const locks = new Set();
  const self = {
    nodeDirectory,
    path: join(nodeDirectory, 'private/backupdb.sqlite'),
    nowMs: START_MS,
    gone: new Set(),
    warnings: [],
    tryLock: async (path) => {
      writeFileSync(path, '');
      return locks.has(path) ? undefined : (locks.add(path), () => locks.delete(path));
    },
    open: (options) =>
      openBackupMemory({
        nodeDirectory,
        target: 'one',
        serverIds: ['x', 'y'],
        check: async (cap) => !self.gone.has(cap),
        tryLock: self.tryLock,
        warn: (message) => self.warnings.push(message),
        now: () => self.nowMs,
        ...options,
      }),
    async run(work, options) {
      const memory = await self.open(options);
      const result = await work(memory);
      await memory.close({ linked: true });
      return result;
    },
    store: (stored, options) =>
      self.run((memory) => memory.rememberFile(PATH, STAMP, stored, self.nowMs), options),
    /** The cap, and the number of checks that were due. */
    recall: (options) =>
      self.run(async (memory) => [(await memory.recallFile(PATH, STAMP))?.cap, memory.checked], options),
    python: (script) =>
      spawnSync(
        peerProgram('python'),
        ['-c', `import sqlite3,os,sys\nd=sqlite3.connect(sys.argv[1])\n${script}`, self.path],
        { encoding: 'utf8' },
      ),
  };
  return self;
}

test('any path is recalled, under exactly its stamp', async () => {
  const { run } = world();
  const paths = fc
    .sample(fc.uint8Array({ minLength: 1 }), { seed: 1, numRuns: 50 })
    .map((bytes, index) => Buffer.from([index + 1, ...bytes]));
  await run((memory) => paths.forEach((path) => memory.rememberFile(path, STAMP, { cap: A }, START_MS)));
  await run(async (memory) => {
    for (const path of paths) {
      assert.equal((await memory.recallFile(path, STAMP)).cap, A);
      for (const field of Object.keys(STAMP))
        assert.equal(
          await memory.recallFile(path, { ...STAMP, [field]: STAMP[field] + 1n }),
          undefined,
          field,
        );
    }
  });
});

test('a file read within a tick of its last change is not remembered', async () => {
  const { run } = world();
  for (const [changedMs, readMs, cap] of [
    [500, 505],
    [500, 600, A],
    [1000, 2500],
    [1000, 3500, A],
  ]) {
    const stamp = { ...STAMP, ctimeNs: BigInt(START_MS + changedMs) * 1_000_000n };
    await run((memory) => memory.rememberFile(PATH, stamp, { cap: A }, START_MS + readMs));
    assert.equal((await run((memory) => memory.recallFile(PATH, stamp)))?.cap, cap);
  }
});

test('a cap is checked as it ages, on other servers, for another target and after a sweep', async () => {
  const w = world();
  await w.store({ cap: A });
  w.nowMs += 6 * DAY_MS;
  assert.deepEqual(await w.recall({ serverIds: ['y', 'x'] }), [A, 0]);
  w.nowMs += 8 * DAY_MS;
  assert.deepEqual(
    [await w.recall(), await w.recall()],
    [
      [A, 1],
      [A, 0],
    ],
  );
  assert.deepEqual(await w.recall({ target: 'two' }), [A, 1]);
  await announceSweep(w.nodeDirectory, w.tryLock);
  assert.deepEqual(await w.recall(), [A, 1]);
  assert.deepEqual(await w.recall({ serverIds: ['z'] }), [A, 1]);
  assert.deepEqual(await w.recall({ ignoreTimestamps: true }), [undefined, 0]);
});

test('wiped servers are noticed at once', async () => {
  const w = world();
  await w.store({ cap: A });
  w.gone.add(A);
  assert.deepEqual(await w.recall(), [undefined, 1]);
});

test('a cap that the newest snapshot left out is checked before it is linked again', async () => {
  const w = world();
  const path = Buffer.from(w.nodeDirectory);
  await w.run((memory) => memory.rememberFile(path, STAMP, { cap: B }, START_MS));
  await w.store({ cap: A });
  await w.run(async (memory) => {
    assert.deepEqual([(await memory.recallFile(path, STAMP)).cap, memory.checked], [B, 1]);
  });
});

test('a sweep refuses while a backup runs, and spares one that will be resumed', async () => {
  const w = world();
  const memory = await w.open();
  memory.rememberFile(PATH, STAMP, { cap: A }, START_MS);
  await assert.rejects(announceSweep(w.nodeDirectory, w.tryLock), /a backup is running/);
  await memory.close({ linked: false });
  assert.ok((await heldSince(w.nodeDirectory, START_MS + 30 * DAY_MS)) <= START_MS);
  assert.equal(await heldSince(w.nodeDirectory, START_MS + 32 * DAY_MS), Infinity);
  assert.deepEqual(await w.recall(), [A, 0]);
  assert.equal(await heldSince(w.nodeDirectory, START_MS), Infinity);
});

test('timed checkpoints of two runs at once are merged, and a dry run writes nothing', async () => {
  const w = world();
  await w.store({ cap: A }, { dryRun: true });
  assert.equal(existsSync(w.path), false);
  const runs = await Promise.all([A, B].map((target) => w.open({ target, checkpointMs: 1 })));
  [A, B].forEach((cap, index) => runs[index].rememberFile(Buffer.from(cap), STAMP, { cap }, START_MS));
  const isSaved = (cap) => w.run((memory) => memory.recallFile(Buffer.from(cap), STAMP), { dryRun: true });
  await until(async () => (await isSaved(A)) && isSaved(B));
  for (const memory of runs) await memory.close({ linked: false });
  assert.deepEqual([w.warnings, statSync(w.path).mode & 0o777], [[], 0o600]);
});

test('damage costs only time, and a newer format is refused', async () => {
  const w = world();
  await w.store({ cap: 'URI:LIT:nbswy3dp' });
  const good = readFileSync(w.path);
  const flipped = Buffer.from(good.toString('latin1').replaceAll('nbswy3dp', 'nbswy3dq'), 'latin1');
  for (const bytes of [flipped, good.subarray(0, 9000), Buffer.from('junk'.repeat(999)), '']) {
    writeFileSync(w.path, bytes);
    assert.deepEqual(await w.recall(), [undefined, 0]);
    await w.store({ cap: A });
    assert.deepEqual(await w.recall(), [A, 0]);
  }
  assert.equal(w.warnings.length, 2);
  good.writeUInt32BE(2, 60);
  writeFileSync(w.path, good);
  await assert.rejects(w.open(), /format version 2; upgrade/);
  rmSync(w.path);
  assert.deepEqual(await w.recall(), [undefined, 0]);
});

test('a compressed cap reaches neither Python nor a plain run', needsPython, async () => {
  const w = world();
  await w.store({ cap: B, compression: 'zstd' }, { compress: true });
  assert.equal(w.python("print(d.execute('select * from caps').fetchall())").stdout, '[]\n');
  const stored = await w.run((memory) => memory.recallFile(PATH, STAMP), { compress: true });
  assert.deepEqual(stored, { cap: B, compression: 'zstd' });
  assert.deepEqual(await w.recall(), [undefined, 0]);
});

test("Python's hot journal is rolled back", needsPython, async () => {
  const w = world();
  await w.store({ cap: A });
  w.python(`d.execute('pragma cache_size=1'); d.execute('delete from drive_files'); d.execute('delete from caps')
d.executemany('insert into directories values (?,?,0,0)', [(str(n), 'x'*999) for n in range(999)]); os._exit(1)`);
  assert.ok(existsSync(`${w.path}-journal`));
  assert.deepEqual([await w.recall(), w.warnings, existsSync(`${w.path}-journal`)], [[A, 0], [], false]);
  assert.equal(
    w.python("print(d.execute('select count(*) from directories').fetchall())").stdout,
    '[(0,)]\n',
  );
});

test('a failed run keeps the time of the last snapshot in the statistics', async () => {
  const { nodeDirectory } = world();
  const run = {
    target: 'a:',
    startedAt: 0,
    filesUploaded: 1,
    filesReused: 2,
    filesSkipped: 0,
    bytesUploaded: 3,
  };
  await recordLastRun(nodeDirectory, { ...run, endedAt: 1000, result: 'complete' });
  await recordLastRun(nodeDirectory, { ...run, endedAt: 5000, result: 'failed' });
  const stats = backupStats(await readLastRuns(nodeDirectory), 9000);
  const names = ['last_exit_code', 'last_age', 'snapshot_age', 'targets_failing'];
  assert.deepEqual(
    names.map((name) => stats[`drive.backup.${name}`]),
    [1, 4, 8, 1],
  );
});
