import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { Framer } from '#sftp/protocol/framer.js';
import { parseRequest } from '#sftp/protocol/requests.js';
import { testDrive } from '../../support/drive.js';
import { seededBytes } from '../../support/random.js';
import { STATUS, connect, packet, rawSession, refused } from './client.js';
import { sharedDrive } from './places.js';

const place = sharedDrive();
const bytes = (options) => fc.uint8Array(options).map((array) => Buffer.from(array));
const SEEDED = { seed: 5, numRuns: 300 };

test('packets come out the same however the stream is cut', () => {
  const write = fc.record({
    handle: bytes(),
    offset: fc.maxSafeNat(),
    data: bytes({ maxLength: 300, size: 'max' }),
  });
  const cuts = fc.array(fc.integer({ min: 1, max: 200 }), { minLength: 1 });
  const property = fc.property(fc.array(write), cuts, (writes, sizes) => {
    const stream = Buffer.concat(
      writes.map(({ handle, offset, data }, id) => packet('write', id, handle, BigInt(offset), data)),
    );
    const framer = new Framer();
    const found = [];
    for (let at = 0, turn = 0; at < stream.length; turn++) {
      framer.push(stream.subarray(at, (at += sizes[turn % sizes.length])));
      for (let next; (next = framer.next());) found.push(parseRequest(next));
    }
    assert.deepEqual(
      found,
      writes.map((fields, id) => ({ id, request: { kind: 'write', ...fields } })),
    );
    assert.ok(framer.isBetweenPackets);
  });
  fc.assert(property, SEEDED);
});

test('a packet that is cut anywhere is malformed', () => {
  const attributes = [0x8000_000f, 1n, 2, 3, 4, 5, 6, 1, 'name', 'value'];
  for (const whole of [
    packet('open', 7, 'path', 1, attributes),
    packet('copy-data', 7, 'a', 1n, 2n, 'b', 3n),
  ]) {
    assert.notEqual(parseRequest(whole.subarray(4)).request.kind, 'malformed');
    for (let end = 9; end < whole.length; end++)
      assert.deepEqual(parseRequest(whole.subarray(4, end)), { id: 7, request: { kind: 'malformed' } });
  }
});

test('any fields under any type get a reply, and no fault', async (t) => {
  // A drive of its own, since this can leave terabytes of zeros to upload.
  const sftp = await connect(t, await testDrive(t));
  const { handle } = await sftp.open('file', 'w+');
  const field = fc.oneof(
    fc.constantFrom(handle, 'file', 'a/b', '..', '', 0xffff_ffff, 2n ** 63n),
    fc.nat(63),
    fc.bigInt(0n, 99n),
    bytes(),
  );
  const type = fc.oneof(fc.integer({ min: 2, max: 21 }), fc.constantFrom(...Object.keys(sftp.extensions)));
  const property = fc.asyncProperty(type, fc.array(field, { maxLength: 6 }), async (name, fields) => {
    const request = packet(typeof name === 'string' ? name : 'open', 9, ...fields);
    if (typeof name === 'number') request[4] = name;
    await sftp.request(9, request).catch((error) => assert.ok(Object.values(STATUS).includes(error.status)));
  });
  await fc.assert(property, { ...SEEDED, numRuns: 1500 });
  assert.deepEqual(sftp.warnings, []);
});

test('what is not SFTP ends the session with status 1', async (t) => {
  const { drive, root, sftp } = await place(t);
  for (const [input, complaint] of [
    [Buffer.from('GET / HTTP/1.1'), /5 to 262144 bytes/],
    [Buffer.of(0, 4, 0, 1), /received one of 262145/],
    [Buffer.alloc(4), /received one of 0/],
    [packet('stat', 1, '/'), /INIT/],
    [packet('init', 2), /version 3/],
  ]) {
    const session = rawSession(t, { drive, root });
    session.channel.push(input);
    assert.equal(await session.exited, 1);
    assert.match(session.warnings[0], complaint);
  }
  await refused(sftp.call('stat'), STATUS.badMessage);
  sftp.channel.push(Buffer.of(0, 0));
  sftp.channel.push(null);
  assert.equal(await sftp.exited, 1);
});

test('pipelined requests act in order, and all are answered after the input ends', async (t) => {
  const { sftp } = await place(t);
  const { handle } = await sftp.open('file', 'w+');
  const texts = Array.from({ length: 400 }, (_, index) => String(index).padStart(3));
  const seen = texts.map((text) => {
    void sftp.call('write', handle, 0n, text);
    return sftp.call('read', handle, 0n, 9);
  });
  sftp.channel.push(null);
  assert.equal(await sftp.exited, 0);
  assert.deepEqual((await Promise.all(seen)).map(String), texts);
  assert.ok(sftp.channel.writable);
});

test('clients that take no replies are read no further, and hold up nobody', async (t) => {
  const { sftp, drive, root } = await place(t);
  const data = seededBytes(250_000);
  await sftp.write('file', data);
  const stalled = [];
  for (let count = 0; count < 30; count++) {
    const client = await connect(t, { drive, root });
    const { handle } = await client.open('file', 'r');
    const resume = client.stall();
    const reads = Array.from({ length: 40 }, () => client.call('read', handle, 0n, data.length));
    await reads[0];
    stalled.push({ client, resume, reads });
  }
  assert.deepEqual(await sftp.read('file'), data);
  await nextTurn();
  const held = stalled.map(({ client }) => client.channel.writableLength);
  assert.ok(stalled.every(({ client }) => client.channel.isPaused() && client.channel.readableLength > 0));
  assert.ok(Math.max(...held) <= 2 << 20);
  assert.ok(held.reduce((sum, size) => sum + size) <= (16 << 20) + stalled.length * 262_144);

  const last = stalled.pop();
  last.resume();
  for (const read of await Promise.all(last.reads)) assert.ok(data.equals(read));
  for (const { client } of stalled) assert.equal(await client.drop(), 1);
});
