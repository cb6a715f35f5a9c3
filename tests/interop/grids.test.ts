import assert from 'node:assert/strict';
import { copyFileSync, existsSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { isRunning, launch, testNode } from '../support/cli.js';
import { needsFuse } from '../support/fuse.js';
import { networkGrid } from '../support/network-grid.js';
import { needsPython } from '../support/python.js';
import { needsShared, sharedPath } from '../support/shared.js';
import { exchangeEveryKind, freshBytes, ourSide, pythonSide } from './exchange.js';

/** Four servers make four grids, by announcing to more than one introducer. */
const GRIDS = {
  python: { title: 'Python servers, our introducer', introducer: 'ours', servers: ['python 1', 'python 2'] },
  ours: { title: 'our servers, a Python introducer', introducer: 'python', servers: ['ours 1', 'ours 2'] },
  mixedA: {
    title: 'mixed servers, a Python introducer',
    introducer: 'python',
    servers: ['python 1', 'python 2', 'ours 1'],
  },
  mixedB: {
    title: 'mixed servers, our introducer',
    introducer: 'ours',
    servers: ['python 1', 'ours 1', 'ours 2'],
  },
};

describe('Tahoe-LAFS and tahoe-drive on one grid', needsPython, () => {
  const network = networkGrid();
  const grids = {};
  after(() => network.close());

  before(async () => {
    await Promise.all(
      Object.entries(GRIDS).map(async ([name, { introducer, servers }]) => {
        grids[name] = { servers, introducer: await network.introducer(introducer) };
      }),
    );
    const all = Object.values(grids);
    await Promise.all(
      [...new Set(all.flatMap(({ servers }) => servers))].map((name) => {
        const introducers = all
          .filter(({ servers }) => servers.includes(name))
          .map(({ introducer }) => introducer);
        return network.server(name.split(' ')[0], introducers, name);
      }),
    );
    await Promise.all(
      all.map(async (grid) => {
        grid.python = await network.pythonClient([grid.introducer], grid.servers.length);
        const { directory } = await network.createClient('ours', [grid.introducer]);
        copyFileSync(...[grid.python.directory, directory].map((node) => join(node, 'private/convergence')));
        grid.ours = await network.openClient(directory, grid.servers.length);
      }),
    );
  });

  async function assertVerifies({ python, servers }, cap) {
    const { results } = JSON.parse(await python.web('POST', `/uri/${cap}?t=check&verify=true&output=JSON`));
    assert.deepEqual(
      [
        results.healthy,
        results['count-shares-good'],
        results['count-corrupt-shares'],
        results['count-good-share-hosts'],
      ],
      [true, 3, 0, servers.length],
      cap.split(':')[1],
    );
  }

  for (const [name, { title }] of Object.entries(GRIDS)) {
    for (const writer of ['ours', 'python']) {
      test(`${title}: every kind that ${writer} writes is read, changed and verified`, async () => {
        const grid = grids[name];
        const sides = [ourSide(grid.ours), pythonSide(grid.python)];
        const { root, stored } = await exchangeEveryKind(...(writer === 'ours' ? sides : sides.reverse()));
        assert.equal(stored.length, 7);
        for (const cap of stored) await assertVerifies(grid, cap);
        assert.deepEqual(grid.ours.warnings, []);
        grid.root = root;
      });
    }
  }

  test('the command "tahoe check --verify" agrees', async () => {
    assert.match(await grids.mixedB.python.ok('check', '--verify', grids.mixedB.root), /Summary: Healthy/);
  });

  test('the same file and convergence secret give the same cap', async () => {
    const [ours, python] = [ourSide(grids.mixedA.ours), pythonSide(grids.mixedA.python)];
    for (const size of [55, 56, 2 ** 20, 2 ** 21 + 1]) {
      const data = freshBytes(size);
      assert.equal(await ours.put('CHK', data), await python.put('CHK', data));
    }
  });

  test('a client of several introducers knows each server once', async () => {
    const { directory } = await network.createClient(
      'ours',
      Object.values(grids).map(({ introducer }) => introducer),
    );
    const { context } = await network.openClient(directory, 4);
    const nicknames = context.servers().map(({ identity }) => identity.nickname);
    assert.deepEqual(nicknames.sort(), ['ours 1', 'ours 2', 'python 1', 'python 2']);
  });

  const needsTrial = { skip: needsFuse.skip || needsShared('tools/drive-trial').skip };
  test(
    'drive-trial passes on a mount over Python servers, beside the running Python client',
    needsTrial,
    async (t) => {
      async function trial(...args) {
        const { stdout, stderr, code } = await launch('python3', [sharedPath('tools/drive-trial'), ...args])
          .done;
        assert.equal(code, 0, stdout + stderr);
        return stdout;
      }
      const { python, introducer } = grids.python;
      const root = await pythonSide(python).mkdir('SDMF');
      writeFileSync(join(python.directory, 'private/aliases'), `tahoe: ${root}\n`);
      const processFile = python.read('running.process');

      const node = testNode(t, { directory: python.directory });
      const at = await node.mount();
      const status = await node.status();
      t.after(() => isRunning(status.pid) && process.kill(status.pid, 'SIGKILL'));
      assert.deepEqual([status.role, status.beside_process], ['client', python.pid()]);
      assert.match(await trial(at()), /^18 passed, 0 failed$/m);
      const digest = await trial('--digest', at());
      writeFileSync(at('greeting'), freshBytes(5000));
      const [greeting, names] = [readFileSync(at('greeting')), readdirSync(at()).sort()];
      await node.ok('unmount', at());
      await node.ok('stop');

      assert.equal(python.read('running.process'), processFile);
      assert.deepEqual(Object.keys(await pythonSide(python).list(root)).sort(), names);
      assert.deepEqual(await pythonSide(python).get(`${root}/greeting`), greeting);
      await pythonSide(python).unlink(root, 'greeting');

      // With no introducer, the servers come from the cache that Tahoe-LAFS wrote.
      await introducer.stop();
      assert.ok(existsSync(join(python.directory, 'private/introducer_i0_cache.yaml')));
      rmSync(join(python.directory, 'cache'), { recursive: true });
      await node.mount();
      try {
        assert.equal(await trial('--digest', at()), digest);
      } finally {
        await node.ok('stop');
      }
    },
  );
});
