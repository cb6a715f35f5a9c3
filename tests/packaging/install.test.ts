import assert from 'node:assert/strict';
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { before, describe, test } from 'node:test';
import { testNode } from '../support/cli.ts';
import { CHECKOUT } from '../support/checkout.ts';
import { needsFuse, python, run } from '../support/fuse.ts';
import { scratchDirectory } from '../support/scratch.ts';
import { localRegistry } from './registry.ts';

let env, source, tarball;

const npm = (cwd, ...args) => run('npm', args, { cwd, env });
const git = (cwd, ...args) => run('git', args, { cwd, env });

function editManifest(directory, edit) {
  const path = join(directory, 'package.json');
  const manifest = JSON.parse(readFileSync(path, 'utf8'));
  edit(manifest);
  writeFileSync(path, JSON.stringify(manifest));
}

/** A repository of the files as they are now, committed or not. */
async function copyOfCheckout() {
  const copy = scratchDirectory();
  const { stdout } = await run('git', ['ls-files', '-coz', '--exclude-standard'], { cwd: CHECKOUT });
  for (const path of stdout.split('\0')) {
    if (path && existsSync(join(CHECKOUT, path))) cpSync(join(CHECKOUT, path), join(copy, path));
  }
  // The local registry packs each package anew, so the hashes cannot match.
  const lock = join(copy, 'package-lock.json');
  const withoutHashes = JSON.parse(readFileSync(lock, 'utf8'), (key, value) =>
    key === 'integrity' ? undefined : value,
  );
  writeFileSync(lock, JSON.stringify(withoutHashes));
  // The build does not use these, and they are most of what npm would unpack for it.
  editManifest(copy, ({ devDependencies }) => {
    for (const name of Object.keys(devDependencies)) {
      if (/eslint|^(prettier|fast-check|tsx)$/.test(name)) delete devDependencies[name];
    }
  });
  await git(copy, 'init', '-q', '--template=');
  await git(copy, 'add', '.');
  await git(copy, '-c', 'user.name=test', '-c', 'user.email=test@example.org', 'commit', '-qm', 'All');
  return copy;
}

async function assertMountsAndKeepsTimes(t, command) {
  const node = testNode(t);
  const drive = (...args) => run(command, ['-d', node.directory, ...args], { cwd: node.home, env });
  await drive('mount', node.mountpoint);
  await python(node.mountpoint, `Path("f").write_text("x" * 999); sh("touch -m -d @1000000000.123456 f")`);
  const loaded = readFileSync(`/proc/${node.pid()}/maps`, 'utf8');
  assert.match(loaded, /\/node_modules\/tahoe-drive\/dist\/addon\/fuse-\S+\.node/);
  assert.doesNotMatch(loaded, /\/fuse-native\/|\/fuse-shared-library/);
  await drive('unmount', node.mountpoint);
  await drive('stop');
  await drive('mount', node.mountpoint);
  await python(
    node.mountpoint,
    `same((os.stat("f").st_mtime_ns, Path("f").read_text()), (1000000000123456000, "x" * 999))`,
  );
  await drive('stop');
}

describe('installed outside the checkout, it mounts and keeps mtimes', needsFuse, () => {
  before(async () => {
    env = {
      PATH: process.env.PATH,
      TAHOE_DRIVE_WEBPORT: 'none',
      HOME: scratchDirectory(),
      npm_config_registry: await localRegistry(CHECKOUT),
      npm_config_globalconfig: '/dev/null',
      npm_config_audit: 'false',
      npm_config_update_notifier: 'false',
    };
    source = await copyOfCheckout();
    // The tarball takes what is built already. The git URL gives what was committed, and tests `prepare`.
    cpSync(join(CHECKOUT, 'dist'), join(source, 'dist'), { recursive: true });
    editManifest(source, ({ scripts }) => delete scripts.prepare);
    const { stdout } = await npm(source, 'pack', '--silent');
    tarball = join(source, stdout.trim().split('\n').at(-1));
  });

  test('the tarball holds no compiled addon and no tests', async () => {
    const { stdout } = await run('tar', ['-tf', tarball]);
    assert.match(stdout, /^package\/man\/tahoe-drive\.1$/m);
    assert.doesNotMatch(stdout, /\.node$|fuse-native\.c$|tsbuildinfo|^package\/tests\//m);
  });

  for (const flags of [[], ['--ignore-scripts']]) {
    test(`from the tarball ${flags}`, async (t) => {
      const prefix = join(scratchDirectory(), 'two words');
      await npm('/', 'install', '--global', '--prefix', prefix, ...flags, tarball);
      if (flags.length > 0) assert.ok(!existsSync(join(prefix, 'lib/node_modules/tahoe-drive/dist/addon')));
      await assertMountsAndKeepsTimes(t, join(prefix, 'bin/tahoe-drive'));
    });
  }

  test('from a git URL', async (t) => {
    const project = scratchDirectory();
    writeFileSync(join(project, 'package.json'), '{}');
    await npm(project, 'install', `git+file://${source}`);
    await assertMountsAndKeepsTimes(t, join(project, 'node_modules/.bin/tahoe-drive'));
  });
});
