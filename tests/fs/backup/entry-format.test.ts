import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { decodeEntry, encodeEntries } from '#fs/backup/snapshot/entry-format.js';
import { formatMetadata, parseMetadata } from '#grid/directory/metadata.js';

const FILE = { mode: 0o104751, uid: 7, gid: 8, mtime: -1_234_567_891n, cap: 'URI:LIT:me' };
const encode = (names) => encodeEntries(names.map((name) => ({ ...FILE, name: Buffer.from(name) })));
const gridNames = (...names) => encode(names).map(({ name }) => name);
const stored = (entry) => ({ ...entry, metadata: parseMetadata(formatMetadata(entry.metadata)) });

test('names of any bytes get distinct names in NFC, in any order, and come back', () => {
  const parts = [
    'e\u0301',
    '\u00e9',
    '\u212b',
    'A\u030a',
    '.',
    '_',
    '\ufffd',
    '\u0958'.repeat(20),
    [0xe9],
    [0xff],
  ];
  const name = fc
    .array(fc.constantFrom(...parts.map((part) => Buffer.from(part))), { minLength: 1, maxLength: 4 })
    .map((chosen) => Buffer.concat(chosen));
  const names = fc.uniqueArray(name, {
    selector: (bytes) => bytes.toString('hex'),
    minLength: 20,
    maxLength: 40,
  });
  const property = fc.property(names, (given) => {
    const chosen = gridNames(...given);
    assert.equal(new Set(chosen).size, given.length);
    for (const each of chosen) assert.ok(each === each.normalize('NFC') && Buffer.byteLength(each) <= 255);
    assert.deepEqual(gridNames(...given.toReversed()).reverse(), chosen);
    assert.deepEqual(
      encode(given).map((entry) => decodeEntry(stored(entry)).name),
      given,
    );
  });
  fc.assert(property, { seed: 1 });
});

test('a stand-in is readable, and gives way to a real name', () => {
  const latin = Buffer.from('caf\xe9.txt', 'latin1');
  const [standIn] = gridNames(latin);
  assert.match(standIn, /^caf_~[0-9a-f]{8}\.txt$/);
  assert.deepEqual(gridNames(latin, standIn), [standIn.replace('.', '-2.'), standIn]);
  assert.deepEqual(gridNames('e\u0301'), ['\u00e9']);
  assert.equal(String(decodeEntry({ ...encode([latin])[0], name: 'renamed' }).name), 'renamed');
});

test('attributes come back, and the order of xattrs does not change the metadata', () => {
  const pairs = [
    ['user.b', Buffer.of(0, 255)],
    ['user.a', Buffer.alloc(0)],
  ];
  const { cap, ...attributes } = { ...FILE, name: Buffer.from('a'), compression: { format: 'f', size: 9 } };
  const [first, second] = [pairs, pairs.toReversed()].map(
    (xattrs) => encodeEntries([{ ...attributes, cap, xattrs: new Map(xattrs) }])[0],
  );
  assert.equal(formatMetadata(first.metadata), formatMetadata(second.metadata));
  assert.deepEqual(decodeEntry(stored(first)), { ...attributes, xattrs: new Map(pairs) });
});
