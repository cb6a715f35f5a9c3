import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { test } from 'node:test';
import fc from 'fast-check';
import { decodeBlocks, encodeBlocks } from '#grid/erasure/codec.js';
import { seededBytes } from '../../support/random.js';

/** SHA-256 of all blocks that zfec makes of `length` bytes that count up modulo 251, padded with zeros. */
const ZFEC = [
  [1, 3, 10, 'cd1850ce360bab609aacbcbef8ccad56adf09f950c8df6c1387d82702c6e94c3'],
  [3, 10, 1000, 'afd1399f80ce3558619ceb944ea563c4a0950a8dbaa574439d543aaee6c6ec86'],
  [3, 5, 300001, '32244c5647f834f3731bb60caa0b9d698fd7c094d58418ab705e91c2ad8aef16'],
  [25, 100, 5000, '0c691d5f407f5455c0cd45ec910a1b210dd482809d0db6ccd83d5fbde2f8987f'],
  [255, 256, 70000, '7ef98baaa284683e958a9e832c9fa1a7eedeafd58d790e40f1e0471ef76f632c'],
];

test('blocks are those of zfec', () => {
  for (const [needed, total, length, digest] of ZFEC) {
    const blocks = encodeBlocks(
      Buffer.from({ length }).map((_, at) => at % 251),
      needed,
      total,
    );
    assert.equal(createHash('sha256').update(Buffer.concat(blocks)).digest('hex'), digest);
  }
});

test('any k blocks give the segment back', () => {
  const choice = fc
    .oneof(fc.integer({ min: 1, max: 12 }), fc.integer({ min: 1, max: 256 }))
    .chain((total) =>
      fc.tuple(fc.constant(total), fc.shuffledSubarray([...Array(total).keys()], { minLength: 1 })),
    );
  const property = fc.property(choice, fc.integer({ min: 1, max: 200_000 }), ([total, shares], length) => {
    const segment = seededBytes(length);
    const blocks = encodeBlocks(segment, shares.length, total);
    const decoded = decodeBlocks(new Map(shares.map((share) => [share, blocks[share]])), shares.length);
    assert.ok(decoded.subarray(0, length).equals(seededBytes(length)));
    assert.ok(decoded.subarray(length).every((byte) => byte === 0));
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

test('impossible encodings and blocks are refused', () => {
  const block = Buffer.alloc(4);
  assert.throws(() => encodeBlocks(block, 0, 1), RangeError);
  assert.throws(() => encodeBlocks(block, 3, 2), RangeError);
  assert.throws(() => encodeBlocks(block, 3, 257), RangeError);
  const decode = (...entries) => decodeBlocks(new Map([[0, block], ...entries]), 2);
  assert.throws(() => decode(), /expected 2 blocks/);
  assert.throws(() => decode([256, block]), /no share number 256/);
  assert.throws(() => decode([1, Buffer.alloc(5)]), /expected a block of 4 bytes/);
});
