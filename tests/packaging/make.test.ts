import assert from 'node:assert/strict';
import { copyFileSync, existsSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { CHECKOUT } from '../support/checkout.ts';
import { isMounted, isRunning, launch, testNode } from '../support/cli.ts';
import { needsFuse, run } from '../support/fuse.ts';
import { scratchDirectory } from '../support/scratch.ts';

/** `make mount` on what is built already. */
function makeMount(home, ...variables) {
  const cwd = scratchDirectory();
  copyFileSync(join(CHECKOUT, 'Makefile'), join(cwd, 'Makefile'));
  symlinkSync(join(CHECKOUT, 'dist'), join(cwd, 'dist'));
  return run('make', ['--old-file=all', 'mount', ...variables], {
    cwd,
    env: { PATH: process.env.PATH, HOME: home, TAHOE_DRIVE_WEBPORT: 'none' },
  });
}

test('make mount uses ~/TahoeDrive and ~/.tahoe, and can be repeated', needsFuse, async (t) => {
  const node = testNode(t, { name: '.tahoe' });
  await makeMount(node.home);
  assert.match((await makeMount(node.home)).stdout, /already mounted/);
  await node.crash();
  assert.match((await makeMount(node.home)).stdout, /^Mounted/m);
  assert.ok(isMounted(join(node.home, 'TahoeDrive')));
  assert.ok(isRunning(node.pid()));
});

test('MOUNT and NODEDIR may hold a tilde, spaces, quotes and dollars', needsFuse, async (t) => {
  const odd = `my 'own' "$HOME" $(id) #`;
  const node = testNode(t, { name: `${odd} node` });
  const variables = [`MOUNT=~/${odd} drive`, `NODEDIR=~/${odd} node`];
  await makeMount(node.home, ...variables);
  assert.match((await makeMount(node.home, ...variables)).stdout, /already mounted/);
  assert.ok(isMounted(join(node.home, `${odd} drive`)));
  assert.ok(isRunning(node.pid()));
  assert.ok(!existsSync(join(node.home, '.tahoe')));
});

/** Runs .ci/install-packages where the only programs are these scripts, sh and grep. */
function installPackages(scripts, ...packages) {
  const bin = scratchDirectory();
  const all = {
    'apt-get': 'echo apt-get "$@"',
    'dpkg-query': 'test "$4" = here && echo installed',
    ...scripts,
  };
  for (const [name, body] of Object.entries(all))
    writeFileSync(join(bin, name), `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  for (const name of ['sh', 'grep']) symlinkSync(`/bin/${name}`, join(bin, name));
  return launch(join(CHECKOUT, '.ci/install-packages'), packages, { env: { PATH: bin } }).done;
}

test("munin-node's service is masked before it is installed, and otherwise left alone", async () => {
  const root = { id: 'echo 0', systemctl: 'echo systemctl "$@"' };
  assert.match(
    (await installPackages(root, 'munin-node')).stdout,
    /^systemctl mask munin-node.service\napt-get/,
  );
  assert.doesNotMatch((await installPackages(root, 'absent', 'munin-node:sh')).stdout, /systemctl/);
});

test('only the missing packages are installed', async () => {
  const root = { id: 'echo 0' };
  const { stdout, code } = await installPackages(root, 'here', 'absent', 'shell:sh', 'tool:no-such-tool');
  assert.match(stdout, /^apt-get update\napt-get install -y (--\S+ )*absent tool\n$/);
  assert.equal(code, 0);
  assert.deepEqual(await installPackages(root, 'here', 'shell:sh'), {
    stdout: '',
    stderr: '',
    code: 0,
    signal: null,
  });
});

test('without the rights, the one command to run is printed', async () => {
  for (const [scripts, command] of [
    [{ id: 'echo 1000' }, /^ {2}su -c '.* absent'$/m],
    [{ id: 'echo 1000', sudo: 'exit 1' }, /^ {2}sudo sh -c '.* absent'$/m],
  ]) {
    const { stdout, stderr, code } = await installPackages(scripts, 'absent');
    assert.match(stderr, command);
    assert.deepEqual([stdout, code], ['', 1]);
  }
});
