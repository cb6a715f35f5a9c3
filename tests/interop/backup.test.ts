import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { BIN, assertRefused, launch, until } from '../support/cli.js';
import { networkGrid, shareFiles } from '../support/network-grid.js';
import { needsPython } from '../support/python.js';
import { seededBytes } from '../support/random.js';
import { scratchDirectory } from '../support/scratch.js';

const PACKAGES = ['commander', 'mime'];
const TEXT = 'a line that repeats\n'.repeat(150_000);

function makeSource(source) {
  const at = (name) => Buffer.concat([Buffer.from(`${source}/odd/`), Buffer.from(name)]);
  fs.mkdirSync(at('empty'), { recursive: true });
  fs.mkdirSync(join(source, 'node_modules'));
  const packages = PACKAGES.map((name) =>
    fileURLToPath(new URL(`../../node_modules/${name}`, import.meta.url)),
  );
  execFileSync('cp', ['-a', ...packages, join(source, 'node_modules')]);
  const names = [
    'caf\u00e9',
    'cafe\u0301',
    'alone\u0301',
    Buffer.from('caf\xe9', 'latin1'),
    'line\nbreak',
    ' %2F?#\\ ',
    '__proto__',
    '-rf',
    'n'.repeat(255),
  ];
  for (const [index, name] of names.entries()) fs.writeFileSync(at(name), seededBytes(index * 20, index));
  fs.writeFileSync(at('text'), TEXT);
  fs.writeFileSync(at('noise'), seededBytes(2_500_000));
  fs.symlinkSync('text', at('link'));
  fs.symlinkSync(Buffer.from(`/nowhere/\xff${'x'.repeat(100)}`, 'latin1'), at('dangling'));
  execFileSync('mkfifo', [String(at('pipe'))]);
  for (const path of [source, at('text'), at('empty')]) {
    execFileSync('setfattr', ['-n', 'user.note', '-v', '0x00ff10', String(path)]);
  }
  if (process.getuid() === 0)
    for (const name of ['noise', 'link', 'empty']) fs.lchownSync(at(name), 1234, 5678);
  for (const [name, mode] of Object.entries({ noise: 0o6751, text: 0o400, empty: 0o1500 }))
    fs.chmodSync(at(name), mode);
  for (const name of ['', 'link', 'text', 'pipe']) fs.lutimesSync(at(name), 1e9, 1e9);
  fs.chmodSync(source, 0o750);
}

function assertSame(source, copy) {
  assert.equal(execFileSync('rsync', ['-aXcni', '--delete', `${source}/`, copy], { encoding: 'utf8' }), '');
}

test('a backup comes back on another node, and under Tahoe-LAFS', needsPython, async (t) => {
  const home = scratchDirectory();
  const source = join(home, 'source');
  makeSource(source);
  const grid = networkGrid({ needed: 1, happy: 1, total: 1 });
  t.after(() => grid.close());
  const introducers = [await grid.introducer('ours')];
  const client = async () => (await grid.createClient('ours', introducers)).start();
  const [server, first, second] = await Promise.all([grid.server('ours', introducers), client(), client()]);
  await until(async () => (await first.status()).servers.some(({ connected }) => connected));
  await first.ok('create-alias', 'safe');
  const cap = /URI:\S+/.exec(first.read('private/aliases'))[0];
  const backup = ['backup', '--compress', source, 'safe:home'];
  const snapshots = async () => JSON.parse(await second.ok('snapshots', '--json', `${cap}/home`));

  await t.test('after kill -9 in mid-backup and a rerun, the restore has no difference', async () => {
    const { child, done } = launch(process.execPath, [BIN, '-d', first.directory, ...backup]);
    await until(() => shareFiles(server.directory).length > 10);
    child.kill('SIGKILL');
    await first.stop('SIGKILL');
    assert.equal((await done).signal, 'SIGKILL');
    await first.start();
    await first.ok(...backup);
    assert.equal((await snapshots()).length, 1);
    await second.ok('restore', `${cap}/home/Latest`, join(home, 'copy'));
    assertSame(source, join(home, 'copy'));
  });

  await t.test('diff shows a change, and an older snapshot gives back one file', async () => {
    fs.chmodSync(join(source, 'odd/noise'), 0o600);
    fs.writeFileSync(join(source, 'odd/-rf'), 'changed');
    await first.ok(...backup);
    const [old, young] = await snapshots();
    assert.deepEqual([old.latest, young.latest], [false, true]);
    assert.equal(
      await second.ok('diff', `${cap}/home/${old.name}`, `${cap}/home/Latest`),
      'M odd/-rf\nU odd/noise\n',
    );
    const args = ['restore', `${cap}/home/Archives/${old.name}/odd/-rf`, join(home, 'one')];
    fs.writeFileSync(join(home, 'one'), 'mine');
    const refused = await second.run(...args);
    assert.deepEqual([refused.code, fs.readFileSync(join(home, 'one'), 'utf8')], [1, 'mine']);
    await second.ok(...args, '--overwrite');
    assert.deepEqual(fs.readFileSync(join(home, 'one')), seededBytes(140, 7));
  });

  await t.test('forget needs a policy, and leaves the newest', async () => {
    const before = await snapshots();
    assertRefused(await first.run('forget', 'safe:home', '--keep-last=0'), /keeps nothing/);
    assert.match(await first.ok('forget', 'safe:home', '--keep-last=1', '--dry-run'), /Would remove 1 /);
    assert.match(await first.ok('forget', 'safe:home', '--keep-last=1'), /Removed 1 /);
    assert.deepEqual(await snapshots(), before.slice(1));
  });

  await t.test("Tahoe-LAFS's cp -r reads the snapshot, and its own backup restores", async () => {
    await first.stop();
    const python = await grid.openPythonClient(first.directory, 1);
    const copy = join(home, 'python');
    fs.mkdirSync(copy);
    await python.ok('cp', '-r', 'safe:home/Latest', copy);
    const files = fs
      .readdirSync(join(source, 'node_modules'), { recursive: true })
      .map((name) => `node_modules/${name}`);
    for (const name of [...files, 'odd/text', 'odd/noise', 'odd/line\nbreak']) {
      if (fs.statSync(join(source, name)).isDirectory()) continue;
      const original = fs.readFileSync(join(source, name));
      const got = fs.readFileSync(join(copy, 'Latest', name));
      assert.ok(
        got.equals(original) || execFileSync('zstd', ['-d'], { input: got, maxBuffer: 1e7 }).equals(original),
        name,
      );
    }
    assert.ok(fs.statSync(join(copy, 'Latest/odd/text')).size < TEXT.length / 10);
    assert.equal(fs.readdirSync(join(copy, 'Latest/odd')).length, fs.readdirSync(join(source, 'odd')).length);

    const part = join(source, 'node_modules/commander');
    await python.ok('backup', part, 'safe:theirs');
    await second.ok('restore', `${cap}/theirs/Latest/lib`, join(home, 'theirs'));
    assertSame(join(part, 'lib'), join(home, 'theirs'));
  });
});
