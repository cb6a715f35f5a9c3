import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import fc from 'fast-check';
import { buildHashTree } from '#grid/crypto/hash-tree.js';
import { netstring } from '#grid/encoding/netstring.js';
import { BadShareError, FormatError } from '#grid/errors.js';
import { GrowingTree } from '#grid/immutable/encode/growing-tree.js';
import { chooseGeometry } from '#grid/immutable/format/geometry.js';
import { packHeader, parseHeader, planLayout } from '#grid/immutable/format/layout.js';
import { parseShareChain } from '#grid/immutable/format/share-chain.js';
import { packUriExtension, parseUriExtension } from '#grid/immutable/format/uri-extension.js';
import { seededBytes } from '../../support/random.js';
import { download, gridFor, upload } from './support.js';

const ENCODING = { needed: 3, total: 10, maxSegmentSize: 2 ** 20 };
const hash = seededBytes(32);
const extensionOf = (geometry) => ({ geometry, ciphertextHash: hash, ciphertextRoot: hash, shareRoot: hash });

function givesOrRefuses(parse, Refusal) {
  try {
    parse();
  } catch (error) {
    assert.ok(error instanceof Refusal, error);
  }
}

test('layout 2 starts where an offset would not fit in 32 bits', () => {
  // The header, three trees over 16,384 leaves, and five chain entries.
  const largest = 3 * (2 ** 32 - 1 - 36 - 3 * 32767 * 32 - 5 * 34);
  for (const [size, version] of [
    [largest, 1],
    [largest + 1, 2],
    [2 ** 45, 2],
  ]) {
    const geometry = chooseGeometry(size, ENCODING);
    const layout = planLayout(geometry);
    assert.equal(layout.version, version);
    assert.deepEqual(parseHeader(packHeader(geometry, layout)), layout);
  }
});

test('shares in layout 2 give the same cap, and read back', async (t) => {
  const [first, second] = [await gridFor(t), await gridFor(t)];
  for (const data of [seededBytes(1000), seededBytes(2_500_000)]) {
    const cap = await upload(second, data, { layoutVersion: 2 });
    assert.equal(cap.reveal(), (await upload(first, data)).reveal());
    assert.ok(data.equals(await download(second, cap)));
  }
  assert.ok(second.shareFiles().every(({ path }) => readFileSync(path).readUInt32BE(12) === 2));
});

test('any header is parsed or called bad', () => {
  const property = fc.property(
    fc.constantFrom(1, 2),
    fc.uint8Array({ maxLength: 70, size: 'max' }),
    (version, rest) =>
      givesOrRefuses(() => parseHeader(Buffer.concat([Buffer.of(0, 0, 0, version), rest])), BadShareError),
  );
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test('a URI extension reads back, and a damaged one is parsed or refused', () => {
  const geometry = chooseGeometry(5_000_000, ENCODING);
  const packed = packUriExtension(extensionOf(geometry));
  assert.deepEqual(parseUriExtension(packed, geometry), extensionOf(geometry));
  for (let at = 0; at < packed.length; at++) {
    givesOrRefuses(() => parseUriExtension(packed.subarray(0, at), geometry), FormatError);
    givesOrRefuses(() => parseUriExtension(Buffer.from(packed).fill('9', at, at + 1), geometry), FormatError);
  }
});

test('a header that is cut short is bad, and one with any offsets asks for a bounded chain', () => {
  const geometry = chooseGeometry(5_000_000, ENCODING);
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 });
  const property = fc.property(fc.constantFrom(1, 2), fc.nat(), edits, (version, cut, edits) => {
    const header = packHeader(geometry, planLayout(geometry, version));
    assert.throws(() => parseHeader(header.subarray(0, cut % header.length)), BadShareError);
    for (const [at, value] of edits) header[at % header.length] = value;
    givesOrRefuses(() => {
      const { shareChain, uriExtension } = parseHeader(header);
      assert.ok(Number.isSafeInteger(uriExtension) && shareChain <= uriExtension);
      assert.ok(uriExtension - shareChain <= 511 * 34);
    }, BadShareError);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test('a share hash chain of any length gives only whole hashes', () => {
  const property = fc.property(fc.nat(20_000), (length) => {
    const hashes = [...parseShareChain(seededBytes(length, length)).values()];
    return hashes.length <= length / 34 && hashes.every((each) => each.length === 32);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('a field of a URI extension is never looked into, nor longer than the block', () => {
  const geometry = chooseGeometry(5_000_000, ENCODING);
  const packed = packUriExtension(extensionOf(geometry));
  const parseWith = (field) => parseUriExtension(Buffer.concat([packed, Buffer.from(field)]), geometry);
  const property = fc.property(fc.nat(5000), fc.bigInt(2n, 10n ** 40n), (depth, claimed) => {
    let nested = 'size:1:1,';
    for (let level = 0; level < depth; level++) nested = `x:${nested.length}:${nested},`;
    assert.deepEqual(parseWith(`x:${netstring(nested)}`), extensionOf(geometry));
    assert.throws(() => parseWith(`x:${claimed}:1,`), FormatError);
    assert.throws(() => parseWith(`segment_size:${netstring(String(claimed * 2n ** 30n))}`), FormatError);
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});

test('segments too large for memory, or that k does not divide, are refused', () => {
  for (const segmentSize of [3 * 2 ** 30, 1000, -3]) {
    const geometry = { size: 2 ** 40, needed: 3, total: 10, segmentSize };
    assert.throws(() => parseUriExtension(packUriExtension(extensionOf(geometry)), geometry), FormatError);
  }
});

test('a tree handed over in pieces is the tree built whole', () => {
  const property = fc.property(
    fc.integer({ min: 1, max: 150 }),
    fc.integer({ min: 1, max: 20 }),
    (count, least) => {
      const leaves = Array.from({ length: count }, (_, leaf) => seededBytes(32, leaf));
      const whole = buildHashTree(leaves);
      const tree = new GrowingTree(count);
      const pieces = leaves.flatMap((leaf) => (tree.add(leaf), tree.take(least)));
      tree.pad(Infinity);
      pieces.push(...tree.take(1));
      assert.deepEqual(
        Buffer.concat(pieces.sort((a, b) => a.offset - b.offset).map(({ data }) => data)),
        whole,
      );
      assert.deepEqual(tree.root, whole.subarray(0, 32));
    },
  );
  fc.assert(property, { seed: 1, numRuns: 40 });
});
