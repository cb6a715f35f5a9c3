import assert from 'node:assert/strict';
import { createCipheriv } from 'node:crypto';
import { test } from 'node:test';
import fc from 'fast-check';
import { aesCtr } from '#grid/crypto/aes.js';
import { seededBytes } from '../../support/random.js';

const key = seededBytes(16);

test('a part of a stream is encrypted as it is within the whole', () => {
  const data = seededBytes(500);
  const whole = createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(data);
  const property = fc.property(fc.nat(500), fc.nat(500), (start, end) => {
    assert.deepEqual(aesCtr(key, data.subarray(start, end), start), whole.subarray(start, end));
  });
  fc.assert(property, { seed: 1 });
});

test('the counter carries past 32 bits', () => {
  const counters = Buffer.from('ffffffff'.padStart(32, '0') + '100000000'.padStart(32, '0'), 'hex');
  const stream = createCipheriv('aes-128-ecb', key, null).update(counters);
  assert.deepEqual(aesCtr(key, Buffer.alloc(32), 2 ** 36 - 16), stream);
  assert.deepEqual(aesCtr(key, Buffer.alloc(16), 2 ** 36), stream.subarray(16));
});
