import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { chmodSync, chownSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { BIN, assertRefused, launch, testNode, until } from '../support/cli.ts';
import { needsFuse } from '../support/fuse.ts';

const CHECKOUT = join(BIN, '../../..');
const [OWNER, STRANGER] = [65534, 65533];

const canIsolate = process.getuid() === 0 && spawnSync('unshare', ['--mount', 'true']).status === 0;
const skip = needsFuse.skip || (!canIsolate && 'acting as other users needs root and mount namespaces');

// The machine's own /dev/fuse and /etc/fuse.conf stay as they are. The program is put where any user can reach it.
const NAMESPACE = `
  mkdir own && mount -t tmpfs -o mode=755 tmpfs own && cd own
  mknod -m 666 fuse c 10 229 && mount --bind fuse /dev/fuse
  install -m 644 /dev/null fuse.conf && mount --bind fuse.conf /etc/fuse.conf
  mkdir checkout && mount --bind "$1" checkout
  touch node && mount --bind "$2" node
  echo ready && read -r _`;

test('users who are not root', { skip }, async (t) => {
  let user = OWNER;
  const as = (uid) => [
    ...['nsenter', `--target=${holder.child.pid}`, '--mount'],
    ...['setpriv', `--reuid=${uid}`, `--regid=${uid}`, '--clear-groups'],
  ];
  const node = testNode(t, {
    command: (home) => [
      ...as(user),
      join(home, 'own/node'),
      join(home, 'own/checkout/dist/cmd/tahoe-drive.js'),
    ],
  });
  chmodSync(dirname(node.home), 0o711);
  chmodSync(node.home, 0o755);
  chownSync(node.home, OWNER, OWNER);
  const unshare = ['--mount', '--propagation=private', 'sh', '-c', NAMESPACE.trim().replaceAll('\n', ' &&')];
  const holder = launch('unshare', [...unshare, 'sh', CHECKOUT, process.execPath], {
    cwd: node.home,
    stdio: 'pipe',
  });
  t.after(() => holder.child.stdin.end());
  await until(() => holder.output.stdout || holder.child.exitCode !== null);
  assert.equal(holder.output.stdout, 'ready\n', holder.output.stderr);

  async function shell(uid, script) {
    const [program, ...args] = [...as(uid), 'sh', '-ec', `cd "$0"; umask 022; ${script}`, node.home];
    const { stdout, stderr } = await launch(program, args, { env: { ...process.env, LC_ALL: 'C' } }).done;
    return stdout + stderr;
  }

  await t.test('are told how to get the use of FUSE', async () => {
    await shell(0, 'chmod 600 own/fuse');
    assertRefused(await node.run('mount', node.mountpoint), /no permission to open \/dev\/fuse; run: /);
    await shell(0, 'chmod 666 own/fuse');
    assertRefused(await node.run('mount', '--allow-other', node.mountpoint), /user_allow_other/);
  });

  await t.test('mount, write, and recover from a crash', async () => {
    await node.mount();
    const script =
      'echo open >drive/open; echo closed >drive/closed; chmod 600 drive/closed; touch -d @1000 drive/*';
    assert.equal(await shell(OWNER, script), '');
    await node.crash();
    await node.mount();
    assert.equal(
      await shell(OWNER, 'stat -c "%u %a %Y" drive/closed; cat drive/closed'),
      `${OWNER} 600 1000\nclosed\n`,
    );
  });

  await t.test("cannot reach each other's drive or daemon", async () => {
    assert.match(await shell(STRANGER, 'cat drive/open'), /Permission denied/);
    user = STRANGER;
    const results = [await node.run('status'), await node.run('stop'), await node.run('run')];
    user = OWNER;
    for (const result of results) assertRefused(result, /another user/);
  });

  await t.test('share a drive with --allow-other, as its modes allow', async () => {
    await node.ok('unmount', node.mountpoint);
    await shell(0, 'echo user_allow_other >own/fuse.conf');
    await node.mount('--allow-other');
    assert.equal(await shell(STRANGER, 'cat drive/open'), 'open\n');
    for (const script of ['cat drive/closed', 'echo more >>drive/open', 'touch drive/new']) {
      assert.match(await shell(STRANGER, script), /Permission denied/);
    }
    await node.ok('stop');
    assert.equal(await shell(OWNER, 'ls drive'), '');
  });

  await t.test('keep their node safe from a daemon under sudo', async () => {
    user = 0;
    assertRefused(await node.run('status'), /another user/);
  });
});
