import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseCap } from '#grid/caps/parse.js';
import { toBase32 } from '#grid/encoding/base32.js';
import { assertRefused } from '../../support/cli.ts';
import { scratchDirectory } from '../../support/scratch.ts';
import { ourCommand } from './programs.ts';

const TUB_ID = 'a2'.repeat(16);

/** Both programs are given the same caps and share files, so only the clock is masked. */
export async function compareDebugCommands(tahoe, theirs, ours) {
  async function same(...args) {
    const results = await Promise.all([tahoe, ourCommand].map((command) => command(['debug', ...args])));
    const [expected, actual] = results.map(({ stdout }) => stdout.replace(/ in \d+s \(3[01] days\)/g, ''));
    assert.deepEqual(
      results.map(({ code }) => code),
      [0, 0],
      results[0].stderr + results[1].stderr,
    );
    assert.equal(actual, expected);
    return actual.trim();
  }
  const secrets = ['-n', TUB_ID, '-d', theirs.directory];
  for (const [node, format] of [
    [theirs, 'CHK'],
    [theirs, 'MDMF'],
    [ours, 'SDMF'],
  ]) {
    const response = await fetch(`${node.url}/uri?format=${format}`, {
      method: 'PUT',
      body: 'x'.repeat(200_000),
    });
    const cap = parseCap(await response.text());
    await same('dump-cap', ...secrets, cap.reveal());
    const share = await same('find-shares', toBase32(cap.verifier().storageIndex), node.directory, '/absent');
    assert.match(await same('dump-share', '--offsets', share), /verify-cap/);
    const cut = join(scratchDirectory(), '0');
    writeFileSync(cut, readFileSync(share).subarray(0, 500));
    assertRefused({ ...(await ourCommand(['debug', 'dump-share', cut])), stdout: '' }, /damaged/);
  }
  const fields = `${'b'.repeat(25)}a:${'c'.repeat(51)}a`;
  for (const cap of [
    `URI:DIR2-RO:${fields}`,
    `URI:MDMF-Verifier:${fields}`,
    `URI:DIR2-CHK-Verifier:${fields}:3:10:99`,
    `http://127.0.0.1/uri/${encodeURIComponent(`URI:DIR2:${fields}`)}`,
    `URI:LIT:${toBase32(Buffer.from('\xff"$\n', 'latin1'))}`,
    'nonsense',
  ]) {
    await same('dump-cap', cap);
  }
}
