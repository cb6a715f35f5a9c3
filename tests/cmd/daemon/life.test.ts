import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { BIN, assertRefused, isMounted, isRunning, launch, testNode, until } from '../../support/cli.ts';
import { needsFuse } from '../../support/fuse.ts';
import { seededBytes } from '../../support/random.ts';

function threadPoolSize(pid) {
  return /(?:^|\0)UV_THREADPOOL_SIZE=(\d+)/.exec(fs.readFileSync(`/proc/${pid}/environ`, 'utf8'))?.[1];
}

test('the life of a daemon', needsFuse, async (t) => {
  const node = testNode(t);
  const at = await node.mount();
  const inNode = (path) => join(node.directory, path);

  await t.test('there is one, and it is private', async () => {
    assertRefused(await node.run('run'), new RegExp(`already running.*process ${node.pid()}`));
    assert.equal(threadPoolSize(node.pid()), '32');
    for (const path of ['private', 'private/control.sock', 'private/aliases', 'private/spool']) {
      assert.equal(fs.statSync(inNode(path)).mode & 0o077, 0, path);
    }
  });

  await t.test('status shows mounts, servers and uploads', async () => {
    await node.ok('sync');
    const { servers, ...rest } = await node.status();
    const expected = {
      node_directory: node.directory,
      pid: node.pid(),
      role: 'client',
      locations: [],
      beside_process: null,
      introducers: [],
      mounts: [{ mountpoint: at(), source: 'tahoe:', read_only: false, allow_other: false }],
      pending_files: 0,
      pending_bytes: 0,
      pending_changes: 0,
      failed_uploads: 0,
      failures: [],
      grid_full: false,
      disk_full: false,
      spool_bytes: 0,
      cache_limit_bytes: 2 ** 30,
      conflict_count: 0,
      conflicts: [],
    };
    for (const [key, value] of Object.entries(expected)) assert.deepEqual(rest[key], value, key);
    assert.equal(servers.filter((server) => server.connected && server.available_bytes > 0).length, 5);
    assert.match(
      (await node.ok('status')).stdout,
      /drive {2}\(tahoe:\)\n.*5 of 5 connected[^]*all is on the grid/,
    );
  });

  await t.test('df shows the disk that the five stores share, after expansion', () => {
    const [drive, disk] = [at(), node.directory].map((path) => fs.statfsSync(path));
    for (const field of ['blocks', 'bavail']) {
      const ratio = (drive[field] * drive.bsize) / (disk[field] * disk.bsize);
      // Other programs use the disk meanwhile.
      assert.ok(Math.abs(ratio - 3 / 5) < 0.1, `${field}: ${ratio}`);
    }
  });

  await t.test('after kill -9, the same mount command brings back what was closed', async () => {
    fs.writeFileSync(at('closed'), seededBytes(100_000));
    const { ino } = fs.statSync(at('closed'));
    await node.crash();
    assert.throws(() => fs.readdirSync(at()), /ENOTCONN/);
    await node.mount();
    assert.equal(fs.statSync(at('closed')).ino, ino);
    assert.ok(fs.readFileSync(at('closed')).equals(seededBytes(100_000)));
  });

  await t.test('unmount clears a stale mount', async () => {
    await node.crash();
    await node.ok('unmount', at());
    assert.ok(!isMounted(at()));
  });

  await t.test('stop unmounts a drive that is in use, keeps its writes, and waits for the end', async () => {
    await node.mount();
    const [pid, descriptor] = [node.pid(), fs.openSync(at('open'), 'w')];
    fs.writeSync(descriptor, 'written');
    assert.deepEqual(await node.run('stop'), { stdout: 'Stopped.\n', stderr: '', code: 0, signal: null });
    assert.ok(!isRunning(pid) && !isMounted(at()) && node.pid() === undefined);
    assert.throws(() => fs.closeSync(descriptor), /ENOTCONN/);
    await node.mount();
    assert.equal(fs.readFileSync(at('open'), 'utf8'), 'written');
    await node.ok('stop');
  });

  await t.test('commands at the same moment start one daemon', async () => {
    const answers = await Promise.all([1, 2, 3].map(node.status));
    assert.deepEqual(new Set(answers.map(({ pid }) => pid)), new Set([node.pid()]));
    await node.ok('stop');
  });

  await t.test('run serves until a signal or stop', async () => {
    for (const end of [(child) => child.kill('SIGTERM'), () => node.ok('stop')]) {
      const { child, output, done } = node.start(['run']);
      await until(() => output.stderr.includes('running as process'));
      assert.equal(threadPoolSize(node.pid()), '32');
      await node.mount();
      await end(child);
      assert.equal((await done).code, 0, output.stderr);
      assert.match(output.stderr, /mounted tahoe: at [^]*\nstopped\n$/);
      assert.ok(!isMounted(at()) && node.pid() === undefined);
    }
  });

  await t.test('a daemon that cannot start says why', async () => {
    const settings = fs.readFileSync(inNode('tahoe.cfg'));
    fs.writeFileSync(inNode('tahoe.cfg'), '[client]\nshares.needed = many\n');
    for (const command of ['status', 'run'])
      assertRefused(await node.run(command), /tahoe\.cfg.*shares\.needed/);
    assert.equal(node.pid(), undefined);
    fs.writeFileSync(inNode('tahoe.cfg'), settings);
  });
});

test('what cannot reach the grid is reported, kept, and sent later', needsFuse, async (t) => {
  const node = testNode(t);
  const at = await node.mount();
  const content = seededBytes(50_000);
  const stores = ['s1', 's2', 's3'].map((store) => join(node.directory, 'grid', store));
  // A file in the place of a store breaks it even for root.
  for (const store of stores) {
    fs.renameSync(store, `${store}.away`);
    fs.writeFileSync(store, '');
  }
  fs.writeFileSync(at('unsent'), content);

  await until(async () => (await node.status()).failed_uploads > 0);
  const status = await node.status();
  assert.deepEqual([status.pending_files, status.pending_bytes], [1, content.length]);
  assert.match(status.failures[0].path, /unsent/);
  assert.match((await node.ok('status')).stdout, /Pending: +1 file \(48\.8 KiB\)[^]*unsent: /);
  for (const args of [['sync'], ['unmount', at()]]) {
    const { code, stderr } = await node.run(...args, '--timeout', '0.5');
    assert.equal(code, 75, stderr);
    assert.match(stderr, /timed out; not on the grid yet.*1 file.*unsent.*failed/);
  }
  const onTerminal = ['-c', 'import pty, sys; pty.spawn(sys.argv[1:])', process.execPath, BIN];
  const { stdout: screen } = await launch(
    'python3',
    [...onTerminal, '-d', node.directory, 'sync', '--timeout=1'],
    {
      env: { ...process.env, TERM: 'xterm' },
    },
  ).done;
  const shown = screen.split('\r\x1b[K');
  assert.match(shown[1], /^Uploading: 1 file \(48\.8 KiB\).* to go/);
  assert.match(shown.at(-1), /^tahoe-drive: timed out/);
  await node.crash();

  for (const store of stores) {
    fs.rmSync(store);
    fs.renameSync(`${store}.away`, store);
  }
  await node.ok('sync');
  await node.ok('stop');
  for (const folder of ['cache', 'private/spool'])
    fs.rmSync(join(node.directory, folder), { recursive: true });
  await node.mount();
  assert.ok(fs.readFileSync(at('unsent')).equals(content));
});
