import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { FormatError } from '#grid/errors.js';
import { decodeItems } from '#grid/foolscap/decode.js';
import { Frame, encodeMessage } from '#grid/foolscap/encode.js';
import { ProtocolError } from '#grid/foolscap/errors.js';
import { LIMITS } from '#grid/foolscap/limits.js';
import { MessageReader } from '#grid/foolscap/message-reader.js';
import { TOKEN, tokenHead } from '#grid/foolscap/tokens.js';
import { Copyable, FrozenSet, Tuple } from '#grid/foolscap/values.js';
import { VOCABULARIES } from '#grid/foolscap/vocabulary.js';
import { chunkSizes, inChunks } from './chunks.js';

const WORDS = VOCABULARIES[1];
const check = (...parts) => fc.assert(fc.property(...parts), { seed: 1, numRuns: 300 });

const { value: values } = fc.letrec((tie) => {
  const members = fc.array(tie('value'), { maxLength: 4 });
  return {
    value: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(
        fc.constantFrom(null, true, false),
        fc.maxSafeInteger(),
        fc.bigInt().filter((number) => !Number.isSafeInteger(Number(number))),
        fc.double().filter((number) => !Object.is(number, -0)),
        fc.string({ unit: 'binary' }),
        fc.uint8Array().map(Buffer.from),
        fc.nat(3000).map((length) => Buffer.alloc(length, 'abc')),
      ),
      members,
      members.map((items) => new Tuple(items)),
      members.map((items) => new Set(items)),
      members.map((items) => new FrozenSet(items)),
      members.map((items) => new Map(items.map((item, at) => [at, item]))),
      tie('value').map((item) => new Copyable('type', new Map([['field', item]]))),
    ),
  };
});

const encode = (value) => Buffer.concat(encodeMessage(new Frame('answer', [value]), 0, WORDS, {}).chunks);
const head = (type, number) => Buffer.from(tokenHead(TOKEN[type], number));
const text = (word) => Buffer.concat([head('bytes', word.length), Buffer.from(word)]);
const sequence = (id, kind, ...parts) =>
  Buffer.concat([head('open', id), text(kind), ...parts, head('close', id)]);
const answer = (...parts) => sequence(1e6, 'answer', ...parts);

/** The values of the whole messages in `bytes`. */
function read(bytes, sizes = [Infinity], limits = LIMITS) {
  const messages = [];
  const references = { remote: (id) => id, local: (id) => id };
  const reader = new MessageReader(WORDS, limits, {
    allowance: () => limits.messageBytes,
    message: ({ items }) => messages.push(...decodeItems(items.slice(1), references)),
    ping: () => undefined,
  });
  for (const chunk of inChunks(bytes, sizes)) reader.push(chunk);
  return messages;
}

test('values survive any chunking', () =>
  check(fc.array(values, { maxLength: 3 }), chunkSizes, (sent, sizes) => {
    assert.deepEqual(read(Buffer.concat(sent.map(encode)), sizes), sent);
  }));

test('a truncated message is never delivered', () =>
  check(values, fc.nat(), chunkSizes, (value, cut, sizes) => {
    const bytes = encode(value);
    assert.deepEqual(read(Buffer.concat([bytes, bytes.subarray(0, cut % bytes.length)]), sizes), [value]);
  }));

test('damaged messages and stray tokens give values or a format error, the same in any chunking', () => {
  const damaged = fc.tuple(values, fc.array(fc.tuple(fc.nat(), fc.nat(255)))).map(([value, changes]) => {
    const bytes = encode(value);
    for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
    return bytes;
  });
  const token = fc.tuple(fc.constantFrom(...Object.keys(TOKEN)), fc.nat(3)).map((parts) => head(...parts));
  const anyKind = fc.tuple(fc.constantFrom(...WORDS), fc.array(fc.oneof(token, values.map(encode))));
  const strays = anyKind.map(([kind, parts]) => answer(sequence(0, kind, ...parts)));
  const outcome = (bytes, sizes) => {
    try {
      return read(bytes, sizes);
    } catch (error) {
      assert.ok(error instanceof FormatError, error);
      return error.message;
    }
  };
  check(fc.oneof(damaged, strays, fc.uint8Array().map(Buffer.from)), chunkSizes, (bytes, sizes) => {
    assert.deepEqual(outcome(bytes, sizes), outcome(bytes));
  });
});

test('an oversized token is refused before its body comes', () => {
  const types = fc.constantFrom('bytes', 'long', 'negativeLong', 'error');
  check(
    types,
    fc.integer({ min: LIMITS.messageBytes, max: 2 ** 53 - 1 }),
    chunkSizes,
    (type, size, sizes) => {
      const start = Buffer.concat([head('open', 0), text('answer'), head(type, size)]);
      assert.throws(() => read(start, sizes), ProtocolError);
    },
  );
  assert.throws(() => read(answer(head('long', LIMITS.integerBytes + 1))), /an integer has more/);
  assert.throws(() => read(Buffer.concat([head('open', 0), head('bytes', 20_000)])), /more than 16384/);
  assert.throws(() => read(Buffer.alloc(8)), /header is too long/);
});

test('nesting is taken up to the limit and no further', () => {
  const depths = fc.oneof(fc.integer({ min: 60, max: 68 }), fc.integer({ min: 1, max: 3000 }));
  check(depths, fc.constantFrom('list', 'tuple', 'set'), chunkSizes, (depth, kind, sizes) => {
    const ids = Array.from({ length: depth - 1 }, (_, id) => id);
    const opens = ids.flatMap((id) => [head('open', id), text(kind)]);
    const bytes = answer(...opens, head('int', 1), ...ids.reverse().map((id) => head('close', id)));
    if (depth <= LIMITS.depth) assert.equal(read(bytes, sizes).length, 1);
    else assert.throws(() => read(bytes, sizes), /nested more than 64/);
  });
});

test('shared parts count towards size and depth each time they are used', () => {
  const chain = (length, uses) =>
    Array.from({ length }, (_, id) =>
      sequence(id, 'list', ...Array(id && uses).fill(sequence(999, 'reference', head('int', id - 1)))),
    );
  assert.deepEqual(read(answer(...chain(2, 2))), [[], [[], []]]);
  assert.throws(() => read(answer(...chain(40, 2))), /a message has more than/);
  assert.throws(() => read(answer(...chain(70, 1))), /nested more than/);
});

test('tokens are counted for each message', () => {
  const limits = { ...LIMITS, messageTokens: 10 };
  const numbers = (count) => answer(...Array(count).fill(head('int', 0)));
  assert.equal(read(Buffer.concat([numbers(7), numbers(7)]), undefined, limits).length, 14);
  assert.throws(() => read(numbers(8), undefined, limits), /more than 10 tokens/);
});

test('a peer may change its vocabulary, within limits', () => {
  const teach = (kind, index, word) => sequence(0, kind, head('int', index), text(word));
  const say = (lesson, index) => read(Buffer.concat([lesson, answer(head('word', index))])).map(String);
  assert.deepEqual(say(teach('add-vocab', 90, 'new'), 90), ['new']);
  assert.deepEqual(say(teach('add-vocab', 90, 'new'), 0), ['none']);
  assert.throws(() => say(teach('set-vocab', 90, 'new'), 0), /not in the vocabulary/);
  assert.throws(() => read(teach('add-vocab', 0, 'x'.repeat(101))), /too long/);
  const many = Array.from({ length: 1025 }, (_, index) => teach('add-vocab', index, 'x'));
  assert.throws(() => read(Buffer.concat(many)), /more than 1024 words/);
});

test('references to third parties and broken text are refused', () => {
  assert.throws(() => read(answer(sequence(0, 'their-reference', head('int', 1)))), /third parties/);
  assert.throws(() => read(answer(sequence(0, 'unicode', head('bytes', 1), Buffer.of(255)))), /not UTF-8/);
});
