import assert from 'node:assert/strict';
import * as fs from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { seededBytes, seededChoices } from '../../support/random.js';
import { SHARED_DIRECTORIES, Writer } from './writer.js';

const WRITERS = ['w', 'x', 'y', 'z'];
const ROUNDS_PER_GRID_CHECK = 10;

async function readTree(root) {
  const tree = new Map();
  for (const path of await fs.readdir(root, { recursive: true })) {
    const isDirectory = (await fs.stat(join(root, path))).isDirectory();
    tree.set(path, isDirectory ? null : await fs.readFile(join(root, path)));
  }
  return tree;
}

/** Afterwards the drive can only show what the grid has. */
async function remountFromGrid(node) {
  await node.ok('sync');
  await node.ok('stop');
  const spool = join(node.directory, 'private/spool');
  assert.deepEqual(await fs.readdir(spool), ['journal']);
  for (const path of [spool, join(node.directory, 'cache')]) await fs.rm(path, { recursive: true });
  await node.mount();
}

/** Kills the daemon at a random moment of the writers' work, and of the uploads behind it. */
async function killAtWork(node, writers, { below, pick }) {
  let isKilled = false;
  const pause = pick([0, 10, 100]);
  const work = async (writer) => {
    try {
      for (;;) await writer.step().then(() => sleep(pause));
    } catch (error) {
      if (!isKilled) throw error;
    }
  };
  const working = Promise.all(writers.map(work));
  await Promise.race([working, sleep(below(2500))]);
  isKilled = true;
  await node.crash();
  await working;
}

/** Fails when a call that returned before a kill has lost its effect after the next `mount`. */
export async function killRounds(node, { rounds, seed, onRound = () => undefined }) {
  const random = seededChoices(seed);
  const at = await node.mount();
  for (const path of SHARED_DIRECTORIES) await fs.mkdir(at(path));
  const writers = WRITERS.map((name) => new Writer(at(), name, seed));
  const total = (key) => writers.reduce((sum, writer) => sum + writer[key], 0);
  async function check() {
    const tree = await readTree(at());
    const unowned = [...tree.keys()].filter((path) => !writers.some((writer) => writer.owns(path)));
    assert.deepEqual(unowned.sort(), SHARED_DIRECTORIES);
    for (const writer of writers) writer.check(tree);
  }
  for (let round = 1; round <= rounds; round++) {
    await killAtWork(node, writers, random);
    await node.mount();
    if (random.below(4) === 0) {
      // Again, while it takes up what was pending.
      await sleep(random.below(1000));
      await node.crash();
      await node.mount();
    }
    await check();
    if (round % ROUNDS_PER_GRID_CHECK === 0 || round === rounds) await remountFromGrid(node).then(check);
    onRound({ round, calls: total('calls'), closedFiles: total('closedFiles') });
  }
  const log = await fs.readFile(join(node.directory, 'logs/tahoe-drive.log'), 'utf8');
  assert.doesNotMatch(log, /internal error|damaged|changed elsewhere/);
  return { calls: total('calls'), closedFiles: total('closedFiles') };
}

/** Kills a daemon with `count` uploads pending. Returns the seconds from the next `mount` to each stage. */
export async function killWithBacklog(node, count) {
  const at = await node.mount();
  await node.ok('stop');
  // Three stores can be read but not written to, so every upload stays pending.
  const away = ['s1', 's2'].map((name) => [join(node.directory, 'grid', name), join(node.home, name)]);
  for (const [store, aside] of away) await fs.rename(store, aside);
  await node.mount();
  const files = new Map(Array.from({ length: count }, (_, n) => [`file-${n}`, seededBytes(2000, n)]));
  for (const [name, content] of files) await fs.writeFile(at(name), content);
  assert.equal((await node.status()).pending_files, count);
  await node.crash();
  await assert.rejects(fs.readdir(at()), { code: 'ENOTCONN' });
  for (const [store, aside] of away) await fs.rename(aside, store);

  const startedAt = performance.now();
  const seconds = () => (performance.now() - startedAt) / 1000;
  await node.mount();
  const mounted = seconds();
  const last = `file-${count - 1}`;
  assert.equal((await fs.readdir(at())).length, count);
  assert.deepEqual(await fs.readFile(at(last)), files.get(last));
  await fs.writeFile(at('new'), files.set('new', seededBytes(2000)).get('new'));
  const used = seconds();
  while ((await node.status()).pending_changes > 0) await sleep(500);
  const finished = seconds();
  await remountFromGrid(node);
  assert.deepEqual(await readTree(at()), files);
  return { mounted, used, finished };
}
