import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pythonCommand } from '../../interop/differential/programs.ts';
import { ADMIN_BIN, testNode, until } from '../../support/cli.ts';
import { needsFuse } from '../../support/fuse.ts';
import { freePort } from '../../support/ports.ts';
import { needsPython } from '../../support/python.ts';

const STORES = ['s1', 's2', 's3', 's4', 's5'];

test('damage on the embedded grid is found, named and repaired', needsFuse, async (t) => {
  const node = testNode(t);
  const admin = testNode(t, { directory: node.directory, command: () => [process.execPath, ADMIN_BIN] });
  const port = await freePort();
  const env = { TAHOE_DRIVE_WEBPORT: `tcp:${port}:interface=127.0.0.1` };
  assert.equal((await node.start(['mount', node.mountpoint], env).done).code, 0);
  mkdirSync(join(node.mountpoint, 'sub'));
  for (const name of ['thin', 'sub/bad\x1b']) writeFileSync(join(node.mountpoint, name), randomBytes(30_000));
  writeFileSync(join(node.mountpoint, 'tiny'), 'x');
  await node.ok('sync');

  const post = (path) => fetch(`http://127.0.0.1:${port}/uri/${node.rootcap()}/${path}`, { method: 'POST' });
  async function sharesOf(path) {
    const index = (await (await post(`${path}?t=check&output=json`)).json())['storage-index'];
    return STORES.flatMap((store) => {
      const bucket = join(node.directory, 'grid', store, 'storage/shares', index.slice(0, 2), index);
      return readdirSync(bucket).map((share) => ({ share, path: join(bucket, share) }));
    });
  }
  const [thin, bad, sub] = await Promise.all(['thin', 'sub/bad%1b', 'sub'].map(sharesOf));
  function damage() {
    rmSync(thin[0].path);
    const bytes = readFileSync(bad[1].path);
    bytes[5000] ^= 1;
    writeFileSync(bad[1].path, bytes);
  }
  async function deepCheck(code, ...args) {
    const result = await admin.run('deep-check', ...args);
    assert.equal(result.code, code, result.stdout + result.stderr);
    assert.doesNotMatch(result.stdout + result.stderr, /URI:/);
    return result;
  }

  await t.test('by tahoe-admin', async () => {
    damage();
    const { stdout } = await deepCheck(3, '--verify');
    assert.match(stdout, /^degraded {2}tahoe:thin {2}\(4 of 5 shares on 4 servers, 3 needed\)$/m);
    assert.match(
      stdout,
      new RegExp(`tahoe:sub/bad\\\\u001b .*\n +corrupt share ${bad[1].share} on \\S*s2 \\(v0-`),
    );
    assert.match(stdout, /^Checked 4 objects: 2 healthy, 2 degraded, 0 lost/m);

    rmSync(sub[2].path);
    const { counts, findings } = JSON.parse(
      (await deepCheck(0, node.mountpoint, '--verify', '--repair', '--json')).stdout,
    );
    assert.deepEqual([counts.repaired, counts.corruptShares], [3, 1]);
    assert.ok(findings.some(({ path, shares }) => path === `${node.mountpoint}/thin` && shares.length === 5));
    assert.match((await deepCheck(0, `${node.rootcap()}/thin`)).stdout, /^Checked 1 object: 1 healthy/);
    assert.match(
      (await deepCheck(1, 'tahoe:absent')).stderr,
      /^tahoe-admin: cannot check tahoe:absent: .*\n$/,
    );
  });

  await t.test("by our commands and Tahoe-LAFS's alike", needsPython, async () => {
    const tahoe = pythonCommand(t);
    const outputs = [];
    for (const run of [(args) => node.run(...args), (args) => tahoe(['-d', node.directory, ...args])]) {
      damage();
      let output = '';
      for (const line of [
        'check --verify thin sub/bad\x1b',
        'deep-check -v --verify',
        'deep-check --verify --repair',
      ]) {
        const { stdout, stderr, code } = await run(line.split(' '));
        assert.equal(code, 0, stderr);
        output += stdout;
      }
      outputs.push(output);
    }
    assert.equal(outputs[0], outputs[1]);
    assert.match(outputs[0], /^'thin': Not Healthy: 4 shares \(enc 3-of-5\)$/m);
    assert.match(outputs[0], new RegExp(`^ corrupt: server v0-\\w+, SI \\w+, shnum ${bad[1].share}$`, 'm'));
    assert.match(outputs[0], /2 successful, 0 failed\n post-repair: 5 healthy, 0 unhealthy\n$/);
  });

  await t.test('by the web API', async () => {
    damage();
    assert.match(await (await post('sub/bad%1b?t=check&verify=true')).text(), /Not Healthy[^]*Corrupt: /);
    await post('?t=start-deep-check&ophandle=h&verify=true&repair=true');
    const status = (output) => fetch(`http://127.0.0.1:${port}/operations/h?output=${output}`);
    let results;
    await until(async () => (results = await (await status('json')).json()).finished);
    const counts = ['repairs-successful', 'corrupt-shares-pre-repair', 'corrupt-shares-post-repair'];
    assert.deepEqual(
      counts.map((name) => results[`count-${name}`]),
      [2, 1, 0],
    );
    assert.deepEqual(results['list-unhealthy-files'].map(([path]) => path.at(-1)).sort(), [
      'bad\x1b',
      'thin',
    ]);
    assert.match(await (await status('html')).text(), /4 checked, 4 healthy[^]*thin/);
  });

  await t.test('unless it is lost', async () => {
    for (const { path } of sub.slice(2)) rmSync(path);
    const { stdout } = await deepCheck(4, '--repair');
    assert.match(stdout, /^LOST +tahoe:sub\/ .*2 of 5 shares[^]*1 directory could not be read/);
    const ours = await node.run('deep-check', '-v');
    assert.match(
      ours.stdout,
      /'sub': Unhealthy: some versions are unrecoverable no versions are recoverable/,
    );
    assert.match(ours.stderr, /^ERROR: 1 directory could not be read.*\n"sub"/);
    assert.equal(ours.code, 1);
  });
});
