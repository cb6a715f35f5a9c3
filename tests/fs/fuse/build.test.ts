import assert from 'node:assert/strict';
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { CHECKOUT } from '../../support/checkout.ts';
import { launch } from '../../support/cli.ts';
import { scratchDirectory } from '../../support/scratch.ts';

/** A copy of what the addon is built from, with fuse-native's source changed by `change`. */
function buildableCopy(change = (source) => source) {
  const top = scratchDirectory();
  const source = 'node_modules/fuse-native/fuse-native.c';
  for (const path of ['package.json', 'dist/fs/fuse', 'dist/grid/errors.js', 'fs/fuse/addon', source]) {
    cpSync(join(CHECKOUT, path), join(top, path), { recursive: true });
  }
  for (const path of ['node_modules/napi-macros', 'node_modules/node-api-headers']) {
    symlinkSync(join(CHECKOUT, path), join(top, path));
  }
  writeFileSync(join(top, source), change(readFileSync(join(top, source), 'utf8')));
  const build = (env = {}) =>
    launch(process.execPath, [join(top, 'dist/fs/fuse/addon/install.js')], {
      env: { ...process.env, XDG_CACHE_HOME: join(top, 'cache'), ...env },
    }).done;
  return { top, build };
}

test('an edit that does not apply fails the build, by name', async () => {
  for (const [change, complaint] of [
    [
      (source) => source.replace('l->atime = timespec', 'l->atime =  timespec'),
      /expected 1 of "l->atime.*found 0/,
    ],
    [(source) => `${source}// napi_ref self;\n`, /expected 1 of "napi_ref self;".*found 2/],
    [(source) => source.replace('// Methods', ''), /expected 1 of "\/\/ Methods"/],
  ]) {
    const { code, stderr } = await buildableCopy(change).build();
    assert.match(stderr, /^tahoe-drive: cannot repair fuse-native: .*\n$/);
    assert.match(stderr, complaint);
    assert.equal(code, 1);
  }
});

test('a missing compiler or library is named, with the command that installs it', async () => {
  const { top, build } = buildableCopy();
  for (const env of [{ PATH: top }, { PKG_CONFIG_LIBDIR: top, PKG_CONFIG_PATH: '' }]) {
    const { code, stderr } = await build(env);
    assert.match(stderr, /^tahoe-drive: cannot build the FUSE addon .*apt-get install .*libfuse-dev\n$/);
    assert.equal(code, 1);
  }
  assert.deepEqual(readdirSync(join(top, 'dist/addon')), []);
});

test("where the package cannot hold the addon, the user's cache does, and it is built once", async () => {
  const { top, build } = buildableCopy();
  writeFileSync(join(top, 'dist/addon'), '');
  mkdirSync(join(top, 'cache'));
  assert.equal((await build()).code, 0);
  assert.match(readdirSync(join(top, 'cache/tahoe-drive')).join(), /^fuse-\w+-\w+\.node$/);
  assert.equal((await build({ PATH: top })).code, 0);
});
