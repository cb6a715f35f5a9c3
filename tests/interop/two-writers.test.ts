// Two daemons with kernel mounts, and a Python client, on five storage servers at 3-of-5.
import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { mkdir, open, readFile, readdir, stat, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { toBase32 } from '#grid/encoding/base32.js';
import { parseCap } from '#grid/caps/parse.js';
import { testNode, until } from '../support/cli.js';
import { needsFuse, python } from '../support/fuse.js';
import { networkGrid, shareFiles } from '../support/network-grid.js';
import { needsPython } from '../support/python.js';
import { freshBytes, pythonSide } from './exchange.js';

const CACHE_SECONDS = 0.3;
/** The promise under test is about a time, so there is no event to wait for. */
const outwaitCache = () => sleep(CACHE_SECONDS * 1000 + 50);
const numbered = (prefix, count) => Array.from({ length: count }, (_, index) => `${prefix} ${index}`);
const listed = async (path) => (await readdir(path)).sort();

async function machine(t, network, introducer, root) {
  const { directory } = await network.createClient('ours', [introducer]);
  await writeFile(join(directory, 'private/aliases'), `tahoe: ${root.reveal()}\n`);
  const node = testNode(t, { directory });
  let daemon;
  async function start() {
    daemon = await network.start('ours', directory);
    await until(async () => (await node.status()).servers.filter(({ connected }) => connected).length === 5);
    return node.mount(`--dir-cache-time=${CACHE_SECONDS}`);
  }
  async function restart(meanwhile) {
    await daemon.stop();
    meanwhile?.();
    await start();
  }
  return Object.assign(node, { restart, at: await start(), sync: () => node.ok('sync') });
}

test('two writers on a real grid', needsFuse, async (t) => {
  const network = networkGrid({ needed: 3, happy: 4, total: 5 });
  t.after(() => network.close());
  const introducer = await network.introducer('ours');
  const servers = await Promise.all(
    numbered('server', 5).map((name) => network.server('ours', [introducer], name)),
  );
  const founder = await network.openClient((await network.createClient('ours', [introducer])).directory, 5);
  const { cap: root } = await founder.createDirectory([]);
  const [one, two] = await Promise.all([0, 1].map(() => machine(t, network, introducer, root)));
  const syncBoth = () => Promise.all([one.sync(), two.sync()]);

  /** Makes a directory that both machines know, and gives its write cap. */
  async function shared(name) {
    await mkdir(one.at(name));
    await one.sync();
    await outwaitCache();
    assert.deepEqual(await listed(two.at(name)), []);
    return (await one.ok('cap', '--write', one.at(name))).stdout.trim();
  }

  await t.test('two daemons that each add 200 names at once both end with all 400', async () => {
    await shared('both');
    const names = [numbered('one', 200), numbered('two', 200)];
    // Each batch is published by both at the same moment.
    for (let first = 0; first < 200; first += 50) {
      await Promise.all(
        [one, two].map(async ({ at }, index) => {
          for (const name of names[index].slice(first, first + 50)) await writeFile(at('both', name), name);
        }),
      );
      await syncBoth();
    }
    await outwaitCache();
    for (const { at } of [one, two]) {
      assert.deepEqual(await listed(at('both')), names.flat().sort());
      for (const name of names.flat()) assert.equal(await readFile(at('both', name), 'utf8'), name);
    }
  });

  await t.test('names that we and Tahoe-LAFS add at once all survive', needsPython, async (t) => {
    const [cap, client] = await Promise.all([shared('mixed'), network.pythonClient([introducer], 5)]);
    const theirs = pythonSide(client);
    const names = [numbered('ours', 6), numbered('python', 12)];
    // Tahoe-LAFS overwrites others' changes to a directory that it found empty: see docs/durability.md.
    await theirs.link(cap, 'first', 'URI:LIT:');
    let refusals = 0;
    async function addOurs() {
      for (const name of names[0]) await writeFile(one.at('mixed', name), name).then(one.sync);
    }
    async function addTheirs() {
      // Tahoe-LAFS gives up after a few collisions, and says so.
      const refused = () => void refusals++;
      for (const name of names[1]) await until(() => theirs.link(cap, name, 'URI:LIT:').catch(refused));
    }
    await Promise.all([addOurs(), addTheirs()]);
    t.diagnostic(`Tahoe-LAFS refused ${refusals} times`);
    await outwaitCache();
    const all = ['first', ...names.flat()].sort();
    assert.deepEqual(Object.keys(await theirs.list(cap)).sort(), all);
    assert.deepEqual(await listed(one.at('mixed')), all);
    await client.stop();
  });

  await t.test('of two edits of one file, the later gets a conflict name', async () => {
    await writeFile(one.at('notes.txt'), 'old');
    await one.sync();
    await outwaitCache();
    const late = await open(two.at('notes.txt'), 'a');
    await writeFile(one.at('notes.txt'), 'first');
    await one.sync();
    await late.writeFile(' and second');
    await late.close();
    await two.sync();
    await outwaitCache();
    const [conflict, ...others] = (await listed(one.at())).filter((name) => name.includes('conflict'));
    assert.match(conflict, /^notes\.conflict-[\w-]+-\d{8}T\d{6}Z\.txt$/);
    assert.deepEqual(others, []);
    for (const { at } of [one, two]) {
      assert.equal(await readFile(at('notes.txt'), 'utf8'), 'first');
      assert.equal(await readFile(at(conflict), 'utf8'), 'old and second');
    }
    assert.ok((await two.ok('status')).stdout.includes(conflict));
  });

  await t.test('a change with equal size and mtime is seen on the next open', async () => {
    async function change() {
      const data = freshBytes(20_000);
      await writeFile(one.at('same'), data);
      await utimes(one.at('same'), 1000, 1000);
      await one.sync();
      await outwaitCache();
      return data;
    }
    async function assertSeen(data) {
      assert.ok(data.equals(await readFile(two.at('same'))), 'read gives old content');
      const script = `with open('same', 'rb') as f: print(mmap.mmap(f.fileno(), 0, prot=mmap.PROT_READ)[:].hex())`;
      assert.ok((await python(two.at(), script)) === data.toString('hex'), 'mmap gives old content');
      const { size, mtimeMs } = await stat(two.at('same'));
      assert.deepEqual([size, mtimeMs], [20_000, 1_000_000]);
    }
    await assertSeen(await change());
    await assertSeen(await change());

    // An open file keeps the kernel's inode alive, and its reads fill the page cache with the old content.
    const old = await readFile(two.at('same'));
    const held = await open(two.at('same'));
    try {
      const data = await change();
      const fresh = await open(two.at('same'));
      const seen = [await held.readFile(), await fresh.readFile()];
      await fresh.close();
      assert.deepEqual([seen[0].equals(old), seen[1].equals(data)], [true, true]);
      await assertSeen(data);
    } finally {
      await held.close();
    }
  });

  await t.test('servers that offer an older directory cannot roll it back', async () => {
    const index = toBase32(parseCap(await shared('guarded')).file.verifier().storageIndex);
    const buckets = servers.map(({ directory }) =>
      join(directory, 'storage/shares', index.slice(0, 2), index),
    );
    function snapshot() {
      const paths = servers
        .flatMap(({ directory }) => shareFiles(directory))
        .filter((path) => path.includes(index));
      const saved = paths.map((path) => [path, fs.readFileSync(path)]);
      return () => {
        for (const bucket of buckets)
          for (const name of fs.readdirSync(bucket)) fs.rmSync(join(bucket, name));
        for (const [path, bytes] of saved) fs.writeFileSync(path, bytes);
      };
    }
    await writeFile(one.at('guarded', 'early'), '1').then(one.sync);
    const rollBack = snapshot();
    await writeFile(one.at('guarded', 'late'), '2').then(one.sync);
    const restore = snapshot();
    await outwaitCache();
    const assertCurrent = async ({ at }) => assert.deepEqual(await listed(at('guarded')), ['early', 'late']);
    await assertCurrent(two);

    rollBack();
    await outwaitCache();
    await Promise.all(
      [one, two].map(async (node) => {
        await assertCurrent(node);
        await node.restart();
        await assertCurrent(node);
        await node.restart(() => fs.rmSync(join(node.directory, 'cache'), { recursive: true }));
        await assert.rejects(readdir(node.at('guarded')), { code: 'EIO' });
      }),
    );
    restore();
    await until(() =>
      assertCurrent(two).then(
        () => true,
        () => false,
      ),
    );
  });
});
