import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { testNode } from '../../support/cli.ts';
import { needsFuse } from '../../support/fuse.ts';
import { needsPython, peerProgram } from '../../support/python.ts';
import { needsAll, needsPrograms, serveSftp, USER } from '../../support/sftp.ts';
import { opensshCases } from './openssh.ts';
import { assertHolds, assertSameTree, OLD, writeSample } from './sample.ts';
import { sshfsCases } from './sshfs.ts';

test('real clients against the daemon', needsAll(needsFuse, needsPrograms('sftp')), async (t) => {
  const node = testNode(t);
  const at = await node.mount();
  const client = await serveSftp(t, node);
  const { local, host, port, key, knownHosts } = client;
  writeSample(local('sample'));

  await t.test('OpenSSH', (t) => opensshCases(t, { client, at }));
  await t.test('sshfs', needsPrograms('sshfs', 'git', 'rsync'), (t) => sshfsCases(t, { client, at }));

  await t.test('lftp mirrors both ways, and fetches in parts', needsPrograms('lftp'), async () => {
    const script = [
      `set cmd:fail-exit yes; set net:max-retries 1; set sftp:connect-program "ssh -a -x -F ssh_config"`,
      `open -u ${USER}, sftp://drive`,
      'mirror --reverse --parallel=2 sample by-lftp',
      'mirror by-lftp from-lftp',
      'set pget:min-chunk-size 100000; pget -n 3 by-lftp/deep/large -o in-parts',
    ];
    await client.ok('lftp', '--norc', '-c', script.join('; '));
    await assertSameTree(at('by-lftp'), local('sample'));
    await assertSameTree(local('from-lftp'), local('sample'));
    assertHolds(local('in-parts'), fs.readFileSync(local('sample/deep/large')));
  });

  await t.test('rclone syncs, checks, moves and purges', needsPrograms('rclone'), async () => {
    const rclone = (...args) => client.ok('rclone', '--config=rclone.conf', '--retries=1', ...args);
    // With no `shell_type`, rclone first tries to run commands, and must get over being refused.
    const settings = { host, port, user: USER, key_file: key, known_hosts_file: knownHosts };
    const lines = Object.entries({ type: 'sftp', ...settings }).map((pair) => pair.join(' = '));
    fs.writeFileSync(local('rclone.conf'), ['[drive]', ...lines, ''].join('\n'));
    fs.mkdirSync(at('by-rclone'));
    fs.writeFileSync(at('by-rclone/stale'), '');

    await rclone('sync', 'sample', 'drive:by-rclone');
    await rclone('moveto', 'drive:by-rclone', 'drive:moved');
    await rclone('check', '--download', 'sample', 'drive:moved');
    assertHolds(at('moved/deep/large'), fs.readFileSync(local('sample/deep/large')));
    assert.equal(fs.statSync(at('moved/deep/large')).mtimeMs, OLD * 1000);
    assert.ok(JSON.parse(await rclone('about', '--json', 'drive:')).free > 0);
    await rclone('purge', 'drive:moved');
    assert.ok(!fs.existsSync(at('moved')));
  });

  await t.test('paramiko edits files, on two channels of one connection', needsPython, async () => {
    const script = fileURLToPath(new URL('paramiko-session.py', import.meta.url));
    await client.ok(peerProgram('python'), script, host, String(port), USER, key, knownHosts);
    assert.equal(fs.readFileSync(at('by-paramiko/link'), 'utf8'), 'one TWO four');
    const { mode, mtimeMs } = fs.statSync(at('by-paramiko/text'));
    assert.deepEqual([mode & 0o777, mtimeMs], [0o600, OLD * 1000]);
  });

  await t.test('all that they wrote reaches the grid', async () => {
    await node.ok('unmount', at());
    await node.ok('stop');
    fs.rmSync(`${node.directory}/cache`, { recursive: true });
    await node.mount();
    await client.scp('-rp', 'drive:by-sftp', 'after-restart');
    await assertSameTree(local('after-restart'), local('sample'));
  });
});
