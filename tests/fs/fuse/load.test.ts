import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { test } from 'node:test';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { FsError } from '#fs/core/errors.js';
import { until } from '../../support/cli.ts';
import { needsFuse, python, testMount } from '../../support/fuse.ts';
import { mountedDrive, overriding } from './mounted.ts';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

function usage() {
  collectGarbage();
  return {
    threads: readdirSync('/proc/self/task').length,
    descriptors: readdirSync('/proc/self/fd').length,
    addressSpace: 1024 * Number(/VmData:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]),
    heap: process.memoryUsage().heapUsed,
  };
}

test('a slow call holds up no other in its directory', needsFuse, async (t) => {
  let release;
  const lookup = (core) => async (path) => {
    if (path !== '/slow' || release) return core.lookup(path);
    await new Promise((resolve) => (release = resolve));
    throw new FsError('ENOENT');
  };
  const { py } = await mountedDrive(t, { wrap: (core) => overriding(core, { lookup: lookup(core) }) });
  const slow = py(`same(error(os.stat, "slow"), "ENOENT")`);
  await until(() => release);
  await py(`same(error(os.stat, "quick"), "ENOENT"); same(os.listdir("."), [])`);
  release();
  await slow;
});

test('threads that come and go leave nothing behind', needsFuse, async (t) => {
  const CROWD = 100;
  let waiting = [];
  // Nobody is answered until the whole crowd waits, so each round starts and ends many threads.
  const space = () =>
    new Promise((resolve) => {
      if (waiting.push(resolve) < CROWD) return;
      for (const answer of waiting) answer({ total: 0, available: 0 });
      waiting = [];
    });
  const { py } = await mountedDrive(t, { wrap: (core) => overriding(core, { space }) });
  const rounds = (count) =>
    py(`
      from concurrent.futures import ThreadPoolExecutor
      with ThreadPoolExecutor(${CROWD}) as pool:
        for _ in range(${count}): list(pool.map(os.statvfs, "." * ${CROWD}))
    `);
  await rounds(10);
  const before = usage();
  await rounds(100);
  await until(() => usage().threads <= before.threads + 1);
  const after = usage();
  // Some 8,000 threads have ended. Each had a stack of 256 KiB and a buffer of 1 MiB.
  assert.ok(after.addressSpace - before.addressSpace < 500e6, `${after.addressSpace - before.addressSpace}`);
  assert.ok(after.heap - before.heap < 1e6, `${after.heap - before.heap}`);
});

test('a mount that has ended keeps no thread and no descriptor', needsFuse, async (t) => {
  const { filesystem, mount } = await mountedDrive(t);
  await mount.unmount();
  const before = usage();
  for (let round = 0; round < 10; round++) {
    const { mount, mountpoint } = await testMount(t, filesystem);
    await python(mountpoint, `os.listdir(".")`);
    await mount.unmount();
  }
  await until(
    () => usage().threads < before.threads + 10 && usage().descriptors < before.descriptors + 10,
    10,
  );
});

test('files that come and go leave no descriptor open', needsFuse, async (t) => {
  const { py, drive } = await mountedDrive(t);
  async function churn(rounds) {
    await py(`
      for n in range(${rounds}):
        path = Path(f"file{n}")
        path.write_bytes(os.urandom(5000))
        with open(path, "ab") as file: file.write(b"more")
        same(len(path.read_bytes()), 5004)
        os.listdir(".")
        if n % 4 == 0: path.rename(f"kept{n % 20}")
        elif n % 4 == 1: path.unlink()
        else:
          with open(path, "r+b") as file: path.unlink(); file.write(b"unlinked")
      for kept in Path().iterdir(): kept.read_bytes()
    `);
    await drive.sync();
  }
  await churn(20);
  // Not `usage`: the collector closes a forgotten file handle.
  const descriptors = () => readdirSync('/proc/self/fd').length;
  const before = descriptors();
  await churn(200);
  await until(() => descriptors() <= before + 2, 10);
});
