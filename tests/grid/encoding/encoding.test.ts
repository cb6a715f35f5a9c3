import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { fromBase32, toBase32 } from '#grid/encoding/base32.js';
import { netstring, readNetstring } from '#grid/encoding/netstring.js';
import { FormatError } from '#grid/errors.js';

const bytes = fc.uint8Array({ maxLength: 120, size: 'max' }).map((array) => Buffer.from(array));

test('base32 gives the examples of RFC 4648, in lower case and unpadded', () => {
  const texts = ['', 'my', 'mzxq', 'mzxw6', 'mzxw6yq', 'mzxw6ytb', 'mzxw6ytboi'];
  texts.forEach((text, length) => assert.equal(toBase32(Buffer.from('foobar'.slice(0, length))), text));
});

test('base32 reads back, and has one spelling for each value', () => {
  fc.assert(
    fc.property(bytes, (value) => fromBase32(toBase32(value)).equals(value)),
    { seed: 1 },
  );
  const oneSpelling = fc.property(fc.stringMatching(/^[a-z1-8A=]{0,10}$/), (text) => {
    try {
      return toBase32(fromBase32(text)) === text;
    } catch (error) {
      return error instanceof FormatError;
    }
  });
  fc.assert(oneSpelling, { seed: 1, numRuns: 1000 });
});

test('netstrings read back in sequence, and not when cut short', () => {
  assert.equal(netstring('é').toString(), '2:é,');
  const property = fc.property(bytes, bytes, fc.nat(), (first, second, cut) => {
    const framed = Buffer.concat([netstring(first), netstring(second)]);
    const { value, next } = readNetstring(framed, 0);
    assert.deepEqual([value, readNetstring(framed, next)], [first, { value: second, next: framed.length }]);
    assert.throws(() => readNetstring(framed.subarray(0, cut % next), 0), FormatError);
  });
  fc.assert(property, { seed: 1 });
});

test('a netstring with a bad length is refused', () => {
  for (const text of [':,', '-1:,', '1 :a,', '1:ab,', '9999999999:a,', '00000000001:a,']) {
    assert.throws(() => readNetstring(Buffer.from(text), 0), FormatError, text);
  }
});
