import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Restorer } from '#fs/backup/restore/restorer.js';
import { differences } from '#fs/backup/snapshot/differences.js';
import { encodeEntries } from '#fs/backup/snapshot/entry-format.js';
import { entryOf } from '#fs/backup/snapshot/tree.js';
import { toBase32 } from '#grid/encoding/base32.js';
import { seededBytes } from '../../support/random.js';
import { scratchDirectory } from '../../support/scratch.js';

const OWNER = { uid: process.getuid(), gid: process.getgid() };
const listings = new Map();
const downloads = new Map();
const grid = {
  list: async ({ root }) => ({ kind: 'directory', children: listings.get(root) }),
  read: (cap) => downloads.get(cap)(),
};

let count = 0;
const capFields = (size) => `${toBase32(seededBytes(16, count++))}:${toBase32(seededBytes(32))}:3:5:${size}`;
const file = (text, mode = 0o100644) => ({ mode, cap: `URI:LIT:${toBase32(Buffer.from(text))}` });
const symlink = (target) => file(target, 0o120777);

function download(size, read) {
  const cap = `URI:CHK:${capFields(size)}`;
  downloads.set(cap, read);
  return { mode: 0o100644, cap };
}

function nodes(children) {
  const entries = children.map(([name, child]) => ({
    ...OWNER,
    mtime: 5n,
    name: Buffer.from(name),
    ...child,
  }));
  const kindOf = (cap) => (cap.includes('DIR2') ? 'directory' : 'file');
  return encodeEntries(entries).map(({ name, ...node }) => [name, { ...node, kind: kindOf(node.cap) }]);
}

function directory(children, mode = 0o40755) {
  const cap = `URI:DIR2-CHK:${capFields(100)}`;
  listings.set(cap, new Map(nodes(Object.entries(children))));
  return { mode, cap };
}

const top = (child, name = 'top') => entryOf(...nodes([[name, child]])[0]);

async function restore(entry, destination, overwrite = false) {
  const problems = {};
  const onProblem = (path, reason) => (problems[path] = reason);
  const restorer = new Restorer(grid, { overwrite, onProblem });
  await restorer.restore(entry, destination);
  return { problems, tally: restorer.tally };
}

function places() {
  const home = scratchDirectory();
  for (const name of ['in', 'out']) fs.mkdirSync(join(home, name));
  return { home, inside: join(home, 'in'), outside: join(home, 'out') };
}

const namesIn = (path) => fs.readdirSync(path, { recursive: true }).sort();
const read = (...names) => fs.readFileSync(join(...names), 'utf8');

test('no name, symlink or loop in a snapshot leads outside the destination', async () => {
  const { home, inside, outside } = places();
  const before = fs.statSync(outside);
  const bad = {
    '..': directory({ up: file('x') }),
    '.': directory({}),
    '../out/a': file('x'),
    'a\0b': file('x'),
  };
  const tree = directory({
    ...bad,
    [join(outside, 'b')]: file('x'),
    twin: { ...symlink(outside), uid: 0 },
    good: file('ok'),
  });
  const children = listings.get(tree.cap);
  // A second entry that claims the symlink's name.
  const latin = Buffer.of(0xff);
  const [[standIn, asLink], [, asDirectory], loop] = nodes([
    [latin, symlink(outside)],
    [latin, directory({ c: file('x') })],
    ['loop', tree],
  ]);
  children
    .set(standIn, asLink)
    .set(`${standIn}-2`, asDirectory)
    .set(...loop);

  const { problems } = await restore(top(tree), inside, true);
  for (const name of Object.keys(bad)) assert.match(problems[name], /no file can have this name/);
  assert.match(problems.loop, /holds itself/);
  assert.match(problems[latin], /another entry of this name/);
  await restore(top(file('x'), '../out/d'), inside, true);
  assert.deepEqual(fs.readdirSync(home).sort(), ['in', 'out']);
  assert.deepEqual(fs.statSync(outside), before);
  assert.equal(read(inside, 'good'), 'ok');
});

test('what exists is replaced only when asked, and never written through', async () => {
  const { inside, outside } = places();
  fs.writeFileSync(join(outside, 'precious'), 'mine');
  fs.symlinkSync(outside, join(inside, 'folder'));
  fs.symlinkSync(join(outside, 'precious'), join(inside, 'soft'));
  fs.linkSync(join(outside, 'precious'), join(inside, 'hard'));
  fs.mkdirSync(join(inside, 'taken'));
  fs.chmodSync(inside, 0o711);
  const tree = top(
    directory({
      folder: directory({ precious: file('1') }),
      soft: file('2'),
      hard: file('3'),
      taken: file('4'),
      fresh: file('5'),
    }),
  );

  assert.deepEqual(Object.keys((await restore(tree, inside)).problems).sort(), [
    'folder',
    'hard',
    'soft',
    'taken',
  ]);
  assert.deepEqual(
    [read(inside, 'hard'), read(inside, 'fresh'), fs.statSync(inside).mode],
    ['mine', '5', 0o40711],
  );
  assert.deepEqual(Object.keys((await restore(tree, inside, true)).problems), ['taken']);
  assert.deepEqual(
    ['folder/precious', 'soft', 'hard'].map((name) => read(inside, name)),
    ['1', '2', '3'],
  );
  assert.deepEqual([namesIn(outside), read(outside, 'precious')], [['precious'], 'mine']);
});

test('a lost or short file leaves no part behind, spares the old one, and stops nothing else', async () => {
  const { inside } = places();
  fs.writeFileSync(join(inside, 'lost'), 'old');
  const tree = directory({
    lost: download(100, async function* () {
      yield Buffer.alloc(50);
      throw new Error('no shares');
    }),
    short: download(100, async function* () {
      yield Buffer.alloc(99);
    }),
    device: file('', 0o20666),
    newer: file('x'),
    whole: file('ok'),
  });
  listings.get(tree.cap).get('newer').metadata.drive.v = 2;
  const { problems } = await restore(top(tree), inside, true);
  assert.deepEqual(Object.keys(problems).sort(), ['device', 'lost', 'newer', 'short']);
  assert.deepEqual([namesIn(inside), read(inside, 'lost')], [['lost', 'whole'], 'old']);
});

test('a file that appears during the download is not replaced', async () => {
  const { inside } = places();
  const late = download(100, async function* () {
    fs.writeFileSync(join(inside, 'late'), 'theirs', { flag: 'wx' });
    yield Buffer.alloc(100);
  });
  assert.match((await restore(top(directory({ late })), inside)).problems.late, /exists already/);
  assert.deepEqual([namesIn(inside), read(inside, 'late')], [['late'], 'theirs']);
});

test('times come back to the nanosecond, also on symlinks and before 1970', async () => {
  const { inside } = places();
  const mtime = 1_700_000_000_999_999_999n;
  await restore(
    top({
      ...directory({ old: { ...file(''), mtime: -1_500_000_001n }, link: { ...symlink('old'), mtime } }),
      mtime,
    }),
    inside,
  );
  const times = ['', 'link', 'old'].map((name) => fs.lstatSync(join(inside, name), { bigint: true }).mtimeNs);
  assert.deepEqual(times, [mtime, mtime, -1_500_000_001n]);
});

test("without root, another's file is restored as one's own, without set-id bits", async (t) => {
  const { home, inside } = places();
  if (OWNER.uid === 0) {
    for (const path of [join(home, '..'), home, inside]) fs.chmodSync(path, 0o777);
    process.seteuid(65534);
    t.after(() => process.seteuid(0));
  }
  const theirs = { uid: 4321, gid: 4321 };
  const tree = top({ ...directory({ program: { ...file('x', 0o106555), ...theirs } }, 0o40555), ...theirs });
  const destination = join(inside, 'new');
  for (const overwrite of [false, true]) {
    const { problems, tally } = await restore(tree, destination, overwrite);
    assert.deepEqual([problems, tally.needRoot], [{}, 2]);
  }
  assert.deepEqual(
    [destination, join(destination, 'program')].map((path) => fs.statSync(path).mode),
    [0o40555, 0o100555],
  );
  fs.chmodSync(destination, 0o755);
});

test('differences name each kind of change, and skip what is the same', async () => {
  const same = directory({});
  listings.delete(same.cap);
  const old = directory({
    same,
    edited: file('1'),
    mode: file('1'),
    kind: file('1'),
    gone: directory({ a: file('') }),
  });
  const young = directory({
    same,
    edited: file('2'),
    mode: file('1', 0o100600),
    kind: symlink('1'),
    fresh: file(''),
  });
  const found = [];
  for await (const { change, path } of differences(grid, top(old), top(young)))
    found.push(`${change} ${path}`);
  assert.deepEqual(found, [
    'content edited',
    'added fresh',
    'removed gone',
    'removed gone/a',
    'type kind',
    'attributes mode',
  ]);
});
