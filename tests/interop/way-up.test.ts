// Runs the shell blocks of docs/grids.md in their order. Each machine is a home directory, reached on loopback.
import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { BIN, isRunning, launch, testNode, until } from '../support/cli.js';
import { needsFuse } from '../support/fuse.js';
import { networkGrid, shareFiles } from '../support/network-grid.js';
import { loopbackFlags, needsPython } from '../support/python.js';
import { freshBytes, ourSide } from './exchange.js';

const PAGE = fs.readFileSync(new URL('../../docs/grids.md', import.meta.url), 'utf8');
/** A daemon in the background must not hold the shell's output open. */
const PRELUDE = `td() { if [ "$1" = run ]; then exec >/dev/null 2>&1; fi; "$NODE" "$BIN" "$@"; }\n`;

/** A machine whose daemons and mounts end with the test. */
function machine(t) {
  function killDaemons() {
    process.off('exit', killDaemons);
    for (const name of fs.readdirSync(node.home)) {
      if (/^(?:TahoeDrive|Shared)$/.test(name) || !fs.existsSync(at(name, 'running.process'))) continue;
      const pid = parseInt(fs.readFileSync(at(name, 'running.process'), 'utf8'));
      if (isRunning(pid) && fs.readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(node.home))
        process.kill(pid, 'SIGKILL');
    }
  }
  process.prependListener('exit', killDaemons);
  t.after(killDaemons);
  const node = testNode(t, { name: '.tahoe' });
  const at = (...names) => join(node.home, ...names);
  const connected = async () =>
    (await node.status()).servers.filter(({ connected }) => connected).map(({ nickname }) => nickname);
  return Object.assign(node, {
    at,
    reaches: (...names) => until(async () => String((await connected()).sort()) === String(names.sort())),
  });
}

const needs = { skip: needsFuse.skip || needsPython.skip };
test('docs/grids.md leads from the embedded grid to a real one, under one rootcap', needs, async (t) => {
  const machines = { laptop: machine(t), nas: machine(t), desk: machine(t) };
  const { laptop, nas, desk } = machines;
  const blocks = [...PAGE.matchAll(/^```sh\n# on (\w+)\n([^]*?)^```/gm)];
  async function follow(count) {
    for (const [, name, text] of blocks.splice(0, count)) {
      const flags = [await loopbackFlags(), await loopbackFlags()];
      const script = text
        .replace(/(serve-stores.*) --hostname \S+/, '$1 --hostname 127.0.0.1 --interface 127.0.0.1')
        .replace(/--hostname \w+\.example/g, () => flags.pop().join(' '))
        .replace(/(\w+)\.example:/g, (_, host) => `${machines[host].home}/`)
        .replace(/\bscp /g, 'cp ')
        .replaceAll('tahoe-drive ', 'td ');
      const { home } = machines[name];
      const env = { ...process.env, HOME: home, NODE: process.execPath, BIN, UV_THREADPOOL_SIZE: '32' };
      const { code, stderr } = await launch('bash', ['-ec', PRELUDE + script], { cwd: home, env }).done;
      assert.equal(code, 0, text + stderr);
    }
  }

  const files = new Map();
  async function write(on, name, count = 1) {
    for (let index = 0; index < count; index++) {
      const data = freshBytes(3000);
      files.set(`${name} ${index}`, data);
      fs.writeFileSync(on.at('TahoeDrive', `${name} ${index}`), data);
    }
    await on.ok('sync');
  }
  async function assertReadsAll(on) {
    await on.ok('stop');
    fs.rmSync(join(on.directory, 'cache'), { recursive: true });
    await on.ok('mount', on.at('TahoeDrive'));
    const names = fs.readdirSync(on.at('TahoeDrive'));
    assert.deepEqual(new Map(names.map((name) => [name, fs.readFileSync(on.at('TahoeDrive', name))])), files);
  }

  const network = networkGrid();
  t.after(() => network.close());
  const introducer = await network.introducer('python');
  const [friend] = await Promise.all([
    network.server('python', [introducer], 'friend'),
    laptop.ok('mount', laptop.at('TahoeDrive')),
  ]);
  await write(laptop, 'embedded');
  const rootcap = laptop.rootcap();
  const stores = ['s1', 's2', 's3', 's4', 's5'];

  await t.test('a store moves to another host, and serves its old shares and new ones', async () => {
    await follow(3);
    await laptop.reaches(...stores);
    await write(laptop, 'moved');
    assert.equal(shareFiles(nas.at('s5')).length, shareFiles(laptop.at('s5.moved')).length + 1);

    // Two stores alone are too few to read from.
    const places = ['s1', 's2'].map((name) => [laptop.at('.tahoe/grid', name), laptop.at(name)]);
    for (const [here, away] of places) fs.renameSync(here, away);
    await assertReadsAll(laptop);
    for (const [here, away] of places) fs.renameSync(away, here);
  });

  await t.test('a second machine mounts the drive, and each reads what the other wrote', async () => {
    await follow(2);
    await desk.reaches(...stores);
    await write(desk, 'from desk');
    await assertReadsAll(desk);
    await until(() => fs.existsSync(laptop.at('TahoeDrive/from desk 0')));
  });

  await t.test('an outside server takes shares', async () => {
    await follow(2);
    await laptop.reaches(...stores, 'nas');
    await write(laptop, 'spread', 12);
    assert.notEqual(shareFiles(nas.at('server')).length, 0);
  });

  await t.test("a friend's Tahoe-LAFS server takes a share of every file when it is preferred", async () => {
    const preference = `[client]\npeers.preferred = ${friend.read('node.pubkey').replace('pub-', '')}`;
    const config = join(laptop.directory, 'tahoe.cfg');
    fs.writeFileSync(config, fs.readFileSync(config, 'utf8').replace('[client]', preference));
    fs.writeFileSync(laptop.at('friend.furl'), `${introducer.furl}\n`);
    await follow(1);
    await laptop.reaches(...stores, 'nas', 'friend');
    await write(laptop, 'preferred', 24);
    const isImmutable = (path) => !fs.readFileSync(path, 'latin1').startsWith('Tahoe mutable');
    assert.equal(shareFiles(friend.directory).filter(isImmutable).length, 24);
    await assertReadsAll(laptop);
    assert.deepEqual([laptop.rootcap(), desk.rootcap()], [rootcap, rootcap]);
  });

  await t.test("a friend's directory is mounted", async () => {
    const single = networkGrid({ needed: 1, happy: 1, total: 1 });
    t.after(() => single.close());
    const { directory } = await single.createClient('ours', [introducer]);
    const theirs = ourSide(await single.openClient(directory, 1));
    const [cap, data] = [await theirs.mkdir('SDMF'), freshBytes(3000)];
    await theirs.link(cap, 'gift', await theirs.put('CHK', data));
    fs.writeFileSync(desk.at('friend.furl'), `${introducer.furl}\n`);
    fs.writeFileSync(desk.at('friend.cap'), `${cap}\n`);
    await follow(1);
    assert.deepEqual(fs.readFileSync(desk.at('Shared/gift')), data);
    assert.deepEqual(blocks, []);
  });
});
