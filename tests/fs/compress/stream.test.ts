import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import fc from 'fast-check';
import { FrameCache } from '#fs/cache/frame-cache.js';
import { decompressFrame } from '#fs/compress/codec.js';
import { SourceChangedError, compress } from '#fs/compress/encoder.js';
import { ZSTD_FORMAT, readCompression, writeCompression } from '#fs/compress/mark.js';
import { SeekTable } from '#fs/compress/seek-table.js';
import { bufferSource } from '#grid/client/byte-source.js';
import { needsPrograms } from '../../support/sftp.js';
import { MIB, hexText, noise, readAll } from './samples.js';

const zstd = (input, ...args) => execFileSync('zstd', ['-c', ...args], { input, maxBuffer: 64 * MIB });
const mixed = Buffer.concat([hexText(MIB), noise(MIB), Buffer.alloc(MIB), hexText(12_345, 1)]);
const packed = await compress(bufferSource(mixed));
const stored = await readAll(packed);

function rangeReader(bytes, compression) {
  const frames = new FrameCache();
  return async (offset, length) => {
    const target = Buffer.alloc(length);
    const content = { id: '', stored: bufferSource(bytes), compression };
    return target.subarray(0, await frames.read(content, target, offset));
  };
}

function decoded(bytes, size, format = ZSTD_FORMAT) {
  return rangeReader(bytes, { format, size })(0, Math.min(size + 1, 16 * MIB));
}

const withTable = (frame, size) => Buffer.concat([frame, new SeekTable(size, [frame.length]).pack()]);

test('zstd opens our streams, and we open its frames', needsPrograms('zstd'), async () => {
  assert.ok(zstd(stored, '-d').equals(mixed));
  for (const size of [256, 65_791, 65_792, MIB, MIB + 1]) {
    const original = hexText(size);
    const bytes = await readAll(await compress(bufferSource(original)));
    assert.ok(zstd(bytes, '-d').equals(original));
    assert.ok((await decoded(bytes, size)).equals(original));
  }
  const text = hexText(5000);
  assert.deepEqual(await decoded(withTable(zstd(text, '-9', '--stream-size=5000'), 5000), 5000), text);
});

test('any range of the stream and of the original is right', async () => {
  const readOriginal = rangeReader(stored, packed.compression);
  const nearEdge = fc
    .tuple(fc.nat(3), fc.integer({ min: -2, max: 2 }))
    .map(([n, d]) => Math.max(0, n * MIB + d));
  const place = fc.oneof(nearEdge, fc.nat(mixed.length + 10));
  const property = fc.asyncProperty(place, place, async (offset, length) => {
    assert.ok((await readOriginal(offset, length)).equals(mixed.subarray(offset, offset + length)));
    assert.ok((await packed.read(offset, length)).equals(stored.subarray(offset, offset + length)));
  });
  await fc.assert(property, { seed: 9, numRuns: 100 });
});

test('a damaged stream gives an error or the marked size, and a damaged table always an error', async () => {
  const text = Buffer.from(Array.from({ length: 900 }, (_, line) => `line ${line * line}\n`).join(''));
  const sound = await readAll(await compress(bufferSource(text)));
  const place = fc.oneof(
    fc.nat(15),
    fc.nat(sound.length - 1),
    fc.nat(24).map((back) => sound.length - 1 - back),
  );
  const property = fc.asyncProperty(place, fc.integer({ min: 1, max: 255 }), async (at, flip) => {
    const flipped = Buffer.from(sound);
    flipped[at] ^= flip;
    const result = await decoded(flipped, text.length).catch((error) => error);
    assert.ok(result.code === 'EIO' || (at < sound.length - 25 && result.length === text.length));
    await assert.rejects(decoded(sound.subarray(0, at), text.length), { code: 'EIO' });
  });
  await fc.assert(property, { seed: 9, numRuns: 200 });
  for (const size of [1, text.length + 1, 2 * MIB, 2 ** 38, 2 ** 53 - 1])
    await assert.rejects(decoded(sound, size), { code: 'EIO' });
  await assert.rejects(decoded(sound, text.length, 'zstd-seekable-2'), /zstd-seekable-2.*upgrade/);
});

test(
  'an oversized frame is refused, and an abort of the codec harms nothing',
  needsPrograms('zstd'),
  async () => {
    const bomb = zstd(Buffer.alloc(32 * MIB), `--stream-size=${32 * MIB}`);
    await assert.rejects(decoded(withTable(bomb, MIB), MIB), /frame 0 does not decode/);
    const handlers = process.listenerCount('uncaughtException');
    const [aborted, next] = await Promise.all([decompressFrame(bomb), decoded(stored, mixed.length)]);
    assert.equal(aborted, undefined);
    assert.ok(next.equals(mixed));
    assert.equal(process.listenerCount('uncaughtException'), handlers);
    // A new worker gives the bytes that the old one gave.
    assert.ok((await readAll(await compress(bufferSource(mixed)))).equals(stored));
  },
);

test('what does not shrink is declined after little reading', async () => {
  for (const bytes of [Buffer.alloc(0), Buffer.alloc(255), noise(5000)])
    assert.equal(await compress(bufferSource(bytes)), undefined);
  let count = 0;
  const read = async (_, length) => noise(length, (count += length) % 251);
  assert.equal(await compress({ size: 2 ** 33, read }), undefined);
  assert.ok(count <= MIB);
});

test('a long stream is made again as it is read, and a change is noticed', async () => {
  const original = Buffer.concat([noise(9 * MIB), Buffer.alloc(2 * MIB)]);
  const long = await compress(bufferSource(original));
  assert.ok((await decoded(await readAll(long), original.length)).equals(original));
  // The frame keeps its length.
  original[0] ^= 1;
  await assert.rejects(readAll(long), SourceChangedError);
});

test('a mark holds for its own immutable cap alone, and does not show it', () => {
  const compression = { format: ZSTD_FORMAT, size: 7 };
  const marked = writeCompression({ other: 1 }, compression, 'URI:LIT:mzxw6');
  assert.deepEqual(readCompression(marked, 'URI:LIT:mzxw6'), compression);
  assert.equal(readCompression(marked, 'URI:LIT:mjqxe'), undefined);
  assert.doesNotMatch(JSON.stringify(marked), /mzxw6/);
  assert.equal(readCompression(writeCompression({}, compression, 'URI:SSK-RO:a'), 'URI:SSK-RO:a'), undefined);
  for (const size of [-1, 0, 1.5, '7', null, 2 ** 53])
    assert.equal(
      readCompression(writeCompression({}, { ...compression, size }, 'URI:LIT:'), 'URI:LIT:'),
      undefined,
    );
});
