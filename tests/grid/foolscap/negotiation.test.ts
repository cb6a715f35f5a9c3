import assert from 'node:assert/strict';
import { Duplex } from 'node:stream';
import { test } from 'node:test';
import fc from 'fast-check';
import { ProtocolError } from '#grid/foolscap/errors.js';
import { readBlock } from '#grid/foolscap/handshake.js';
import { DuplicateError, Negotiator } from '#grid/foolscap/negotiation.js';
import { VOCABULARIES } from '#grid/foolscap/vocabulary.js';
import { chunkSizes, inChunks } from './chunks.js';

const check = (...parts) => fc.assert(fc.asyncProperty(...parts), { seed: 1, numRuns: 100 });

/** We are "m", so we decide for the peer "a", and the peer "z" decides for us. */
const hello = (peer) => ({
  'banana-negotiation-range': '3 3',
  'initial-vocab-table-range': '0 1',
  'my-incarnation': 'first',
  'my-tub-id': peer,
});
const DECISION = { 'banana-decision-version': '3', 'initial-vocab-table-index': '1 bb33' };
const block = (fields) =>
  `${Object.entries(fields)
    .map(([name, value]) => `${name}: ${value}\r\n`)
    .join('')}\r\n`;
const greeting = (peer, changes = {}) =>
  peer === 'a'
    ? block({ ...hello('a'), ...changes })
    : block(hello('z')) + block({ ...DECISION, ...changes });
const peers = fc.constantFrom('a', 'z');

/** Gives `text` one chunk a turn, and then ends. */
function socketWith(text, sizes = [Infinity]) {
  const chunks = inChunks(Buffer.from(text, 'latin1'), sizes);
  const socket = new Duplex({
    read: () => setImmediate(() => socket.push(chunks.next().value ?? null)),
    write(chunk, _, done) {
      socket.written += chunk;
      done();
    },
  });
  return Object.assign(socket, { written: '' });
}

const negotiate = (tubId, socket, negotiator = new Negotiator('m', () => false)) =>
  negotiator.negotiate({ socket, tubId }, false, (vocabulary) => vocabulary);

test('negotiation succeeds in any chunking, and leaves what follows it', () =>
  check(peers, fc.string(), chunkSizes, async (peer, rest, sizes) => {
    const socket = socketWith(greeting(peer) + rest, sizes);
    assert.equal(await negotiate(peer, socket), VOCABULARIES[1]);
    assert.equal((await socket.toArray()).join(''), rest);
  }));

test('a truncated greeting fails', () =>
  check(peers, fc.nat(), chunkSizes, async (peer, cut, sizes) => {
    const text = greeting(peer);
    await assert.rejects(negotiate(peer, socketWith(text.slice(0, cut % text.length), sizes)), /hung up/);
  }));

test('a block may have 4096 bytes, wherever it is cut', async () => {
  for (let length = 4093; length <= 4099; length++) {
    for (let cut = 4090; cut <= 4104; cut++) {
      const reading = readBlock(socketWith(`${'x'.repeat(length)}\r\n\r\n`, [cut]));
      if (length <= 4096) assert.equal((await reading)[0].length, length);
      else await assert.rejects(reading, /too long/);
    }
  }
  await assert.rejects(readBlock(socketWith('x'.repeat(1e6), [1000])), /too long/);
});

test('any field values give a known vocabulary or a one-line refusal', () => {
  const names = fc.constantFrom(
    ...Object.keys({ ...hello('a'), ...DECISION }),
    'error',
    'current-connection',
  );
  const texts = fc.oneof(
    fc.string({ unit: 'binary-ascii' }),
    fc.array(fc.integer({ min: -1, max: 4 })).map((numbers) => numbers.join(' ')),
  );
  return check(peers, fc.dictionary(names, texts, { maxKeys: 2 }), chunkSizes, (peer, changes, sizes) =>
    negotiate(peer, socketWith(greeting(peer, changes), sizes)).then(
      (vocabulary) => assert.ok(VOCABULARIES.includes(vocabulary)),
      (error) => assert.ok(error instanceof ProtocolError && !/\p{Cc}/u.test(error.message), error),
    ),
  );
});

test('terms that we lack are refused by name', async () => {
  for (const [peer, changes, message] of [
    ['a', { 'banana-negotiation-range': '1 2' }, /no Foolscap version in common/],
    ['a', { 'initial-vocab-table-range': '2 3' }, /no Foolscap vocabulary in common/],
    ['a', { 'my-tub-id': 'b' }, /id of another tub/],
    ['z', { 'initial-vocab-table-index': '1 0000' }, /that we lack/],
    ['z', { 'banana-decision-version': '4' }, /that we lack/],
  ]) {
    await assert.rejects(negotiate(peer, socketWith(greeting(peer, changes))), message);
  }
});

test('a second connection replaces the first when Foolscap would let it', async () => {
  for (const [incarnation, last, replaces] of [
    ['second', 'none 0', true],
    ['first', 'none 0', false],
    ['first', 'OURS 1', true],
    ['first', 'OURS 0', false],
    ['first', 'OURS 2', false],
    ['first', 'earlier 5', true],
  ]) {
    const negotiator = new Negotiator('m', () => true);
    const first = socketWith(greeting('a'));
    await negotiate('a', first, negotiator);
    const ours = /current-connection: (\w+) 1/.exec(first.written)[1];
    const changes = { 'my-incarnation': incarnation, 'last-connection': last.replace('OURS', ours) };
    const second = negotiate('a', socketWith(greeting('a', changes)), negotiator);
    await (replaces ? second : assert.rejects(second, DuplicateError));
  }
});
