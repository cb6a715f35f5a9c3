import assert from 'node:assert/strict';
import { existsSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { writeState } from '#admin/upkeep/state.js';
import { createFirstNode } from '#cmd/drive/first-run.js';
import { openStore } from '../../grid/storage/disk/store.js';
import { ADMIN_BIN, launch, testNode } from '../../support/cli.ts';
import { seededBytes } from '../../support/random.js';
import { needsPrograms } from '../../support/sftp.ts';
import { inTmux } from './tmux.ts';

const KEY = '2o7mbqogoltsv2phfp7mu6pcmu';
const NAME = `写真\x1b]2;title\x07\u202e URI:CHK:${KEY}`;
const SHOWN = /tahoe:写真\\u001b\]2;title\\u0007\\u202e URI:CHK:<redacted>/;
const COLOUR = /\[(\d+;)*[349][0-8](;\d+)*m/;
const RESTORED = /^before\nexit 0\nrestored\n/;

test('the screen, on an embedded grid', needsPrograms('tmux'), async (t) => {
  const node = testNode(t);
  const admin = [ADMIN_BIN, '-d', node.directory];
  const sharesOf = (store) =>
    readdirSync(join(node.directory, 'grid', store, 'storage/shares'), {
      recursive: true,
      withFileTypes: true,
    })
      .filter((entry) => entry.isFile())
      .map((entry) => join(entry.parentPath, entry.name))
      .filter((path) => readFileSync(path).length > 50_000);
  writeFileSync(join(node.home, NAME), seededBytes(300_000, 'screen'));
  await createFirstNode(node.directory);
  // Expiry waits for a renewal of the node's own files.
  const renewed = {
    since: Date.now(),
    renewedAt: Date.now(),
    failures: 0,
    away: {},
    risks: [],
    unlistedRisks: 0,
  };
  await writeState(join(node.directory, 'private/upkeep.json'), renewed);
  const longAgo = await openStore({
    home: join(node.directory, 'grid/s3'),
    now: () => Date.now() - 40 * 86_400_000,
  });
  await longAgo.put('immutable', Buffer.alloc(100), 0);
  await node.ok('cp', `./${NAME}`, 'tahoe:');
  const screen = inTmux(t, [process.execPath, ...admin], { CI: 'true' });

  await t.test('opens on the overview, in colour, and has six views', async () => {
    assert.match(await screen.shows(/5 of 5 connected/), /figures \d+ seconds? old[^]*q quit\n$/);
    assert.equal(screen.format('#{alternate_on} #{cursor_flag}'), '1 0');
    assert.match(screen.text('-e'), COLOUR);
    for (const [key, pattern] of [
      ['2', /Grid full[^]*s5 +● connected/],
      ['Tab', /Grid traffic, last hour[^]*60 min/],
      ['y', /Grid traffic, last year[^]*12 months/],
      ['l', /99\.9%[^]*allocate +5 /],
      ['5', /Leases by age/],
      ['u', /Nothing older than a day is unreachable/],
      ['6', /No gatherer has run/],
    ]) {
      screen.press(key);
      await screen.shows(pattern);
    }
  });

  await t.test('finds a damaged file, maps its shares and repairs it', async () => {
    const [lost] = sharesOf('s1');
    const [corrupt] = sharesOf('s2');
    const good = readFileSync(corrupt);
    rmSync(lost);
    writeFileSync(corrupt, Buffer.from(good).fill(0, 1000, 2000));
    screen.press('4', 'v');
    const found = await screen.shows(/Verify finished[^]*1 degraded[^]*degraded +[●○✗]{5} 3 of 5/);
    for (const pattern of [SHOWN, /○ missing/, /✗ corrupt on s2/, /✗ (WARNING|CRITICAL)/])
      assert.match(found, pattern);
    assert.doesNotMatch(found, /[a-z2-7]{26}/);
    assert.notEqual(screen.format('#{pane_title}'), 'title');

    screen.press('R');
    await screen.shows(/● OK[^]*\(1 repaired\), 0 degraded[^]*At risk: none[^]*repaired +●{5} 5 of 5/);
    assert.equal((await launch(process.execPath, [...admin, 'deep-check', '--verify']).done).code, 0);
  });

  await t.test('frees an expired share after a confirmation', async () => {
    screen.press('5', 'e');
    await screen.shows(/Delete 184 bytes in 1 share whose leases have expired[^]*lost for good/);
    assert.ok(existsSync(longAgo.path(0)));
    screen.press('yes', 'Enter');
    await screen.shows(/Freed 184 bytes in 1 share[^]*under a day +■+ +10\n/);
    assert.ok(!existsSync(longAgo.path(0)));
  });

  await t.test('follows the size of the terminal', async () => {
    screen.resize(120, 40);
    await screen.shows(/^(.*\n){39}.{114}q quit\n$/);
    screen.resize(40, 10);
    await screen.shows(/Needs 70x18; q quits\.\n+$/);
    screen.resize(80, 24);
    await screen.shows(/^(.*\n){23}.{74}q quit\n$/);
  });

  await t.test('without a terminal, prints the overview as plain text', async () => {
    const { stdout, code } = await launch(process.execPath, admin).done;
    assert.match(stdout, /^● OK .*\n[^]*^Servers +5 of 5 connected[^]*^Uploads +nothing pending/m);
    assert.ok(!stdout.includes('\x1b'));
    assert.equal(code, 0);
  });

  await t.test('honours NO_COLOR, and restores the terminal on a signal', async (t) => {
    const plain = inTmux(t, [process.execPath, ...admin], { NO_COLOR: '1' });
    await plain.shows(/5 of 5 connected/);
    assert.doesNotMatch(plain.text('-e'), COLOUR);
    const shell = plain.format('#{pane_pid}');
    process.kill(parseInt(readFileSync(`/proc/${shell}/task/${shell}/children`, 'utf8')), 'SIGTERM');
    await plain.shows(RESTORED);
  });

  await t.test('keeps the old figures while the daemon is away, and reconnects', async () => {
    screen.press('1');
    await node.crash();
    await screen.shows(/UNKNOWN[^]*retrying; figures \d+ seconds? old[^]*5 of 5 connected/);
    await node.ok('ls', 'tahoe:');
    assert.doesNotMatch(await screen.shows(/● OK/), /retrying/);
  });

  await t.test('q gives the terminal back as it was', async () => {
    screen.press('q');
    await screen.shows(RESTORED);
    assert.equal(screen.format('#{alternate_on} #{cursor_flag} #{wrap_flag}'), '0 1 1');
  });
});
