import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { isWritable } from '#grid/caps/cap.js';
import { parseCap, parseCapOrUnknown } from '#grid/caps/parse.js';
import { toBase32 } from '#grid/encoding/base32.js';
import { FormatError } from '#grid/errors.js';
import { needsShared, sharedPath } from '../../support/shared.js';

const EXPECTED = 'tahoe-1.20/grid-expected.json';

const field = (length) => fc.uint8Array({ minLength: length, maxLength: length }).map(toBase32);
const withSchemes = (schemes, ...fields) =>
  fc.tuple(fc.constantFrom(...schemes), ...fields).map((parts) => ['URI', ...parts].join(':'));
const mutableSchemes = ['SSK', 'MDMF', 'DIR2', 'DIR2-MDMF'].flatMap((s) => [s, `${s}-RO`, `${s}-Verifier`]);
const chkSchemes = ['CHK', 'DIR2-CHK'].flatMap((scheme) => [scheme, `${scheme}-Verifier`]);
const capText = fc.oneof(
  withSchemes(['LIT', 'DIR2-LIT'], field(20)),
  withSchemes(mutableSchemes, field(16), field(32)),
  withSchemes(chkSchemes, field(16), field(32), fc.constantFrom('1:1', '3:10', '256:256'), fc.maxSafeNat()),
);
const check = (...parts) => fc.assert(fc.property(...parts), { seed: 1, numRuns: 300 });

test('caps diminish as they do in Tahoe-LAFS', needsShared(EXPECTED), () => {
  const { entries } = JSON.parse(readFileSync(sharedPath(EXPECTED), 'utf8'));
  assert.ok(entries.length >= 30);
  for (const { cap, read_cap, verify_cap } of entries) {
    assert.equal(parseCap(cap).readOnly().reveal(), read_cap);
    assert.equal(parseCap(cap).verifier()?.reveal(), verify_cap || undefined);
  }
});

test('a cap reads back, and diminishes to one verifier by either way', () => {
  check(capText, (text) => {
    const cap = parseCap(text);
    assert.equal(cap.reveal(), text);
    assert.ok(!isWritable(cap.readOnly()));
    assert.equal(cap.readOnly().verifier()?.reveal(), cap.verifier()?.reveal());
  });
});

test('printing a cap, or an error about it, shows no key', () => {
  check(capText, (text) => {
    const [cap, secret] = [parseCap(text), text.split(':')[2]];
    for (const shown of [`${cap}`, JSON.stringify({ cap }), inspect({ cap })])
      assert.ok(!shown.includes(secret));
    assert.throws(
      () => parseCap(`${text}!`),
      (error) => error instanceof FormatError && !error.message.includes(secret),
    );
  });
});

test('a damaged cap in a directory is carried along as it is', () => {
  check(capText, fc.nat(), fc.constantFrom('', '!', 'A', ' '), (text, pick, letter) => {
    const damaged = text.slice(0, pick % text.length) + letter;
    assert.equal(parseCapOrUnknown(damaged).reveal(), damaged);
  });
});

test('impossible numbers and false claims are refused', () => {
  const keys = `${'a'.repeat(26)}:${'a'.repeat(52)}`;
  const texts = ['0:1:9', '4:3:9', '1:257:9', '1:1:-9', '1:1:1e3', `1:1:${2 ** 53}`].map(
    (end) => `URI:CHK:${keys}:${end}`,
  );
  for (const text of [...texts, `ro.URI:SSK:${keys}`, `imm.URI:DIR2-RO:${keys}`]) {
    assert.throws(() => parseCap(text), FormatError, text);
  }
});
