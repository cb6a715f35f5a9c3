import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { DirectoryCap, LiteralCap, MutableWriteCap } from '#grid/caps/cap.js';
import { entryCap, linkTo } from '#grid/directory/entry.js';
import { formatMetadata, parseMetadata, stampLink, tryParseMetadata } from '#grid/directory/metadata.js';
import { PackedListing, checkDirectorySize, packEntries } from '#grid/directory/table.js';
import { netstring } from '#grid/encoding/netstring.js';
import { FormatError, RollbackError } from '#grid/errors.js';
import { seededBytes } from '../../support/random.js';
import { FORMATS, clientFor, sharesOf, snapshot, stranger } from '../mutable/support.js';

const child = new MutableWriteCap('SDMF', seededBytes(16, 'child'), seededBytes(32));
const home = new DirectoryCap(new MutableWriteCap('SDMF', seededBytes(16), seededBytes(32)));
const small = (name) => linkTo(name, new LiteralCap(Buffer.from(name)), '{}');
const put = (entry) => new Map([[entry.name, entry]]);
const row = (...fields) => netstring(Buffer.concat(fields.map((field) => netstring(field))));
const listingOf = (content) => new PackedListing(home, undefined, content);
const ODD_JSON = '{"big": 12345678901234567890123, "nan": NaN, "__proto__": {"\\u00e9": [-Infinity, 1e999]}}';
const future = { name: 'future', readCap: 'x-new:read', writeCap: 'x-new:write', metadata: ODD_JSON };

for (const format of FORMATS) {
  test(`an ${format} directory keeps unknown caps, and hides write caps from readers`, async (t) => {
    const { grid } = await clientFor(t);
    const { cap } = await grid.createDirectory([future, linkTo('child', child, '{}')], { format });
    assert.equal(cap.file.format, format);
    const known = await grid.modifyDirectory(cap, () => put(small('added')));
    const listing = await grid.readDirectory(cap);
    assert.deepEqual([...listing.names()], ['added', 'child', 'future']);
    assert.deepEqual(listing.get('future'), future);
    assert.equal(entryCap(listing.get('child')).reveal(), child.reveal());
    for (const options of [{}, { known }]) {
      const view = await grid.readDirectory(cap.readOnly(), options);
      assert.equal(entryCap(view.get('child')).reveal(), child.readOnly().reveal());
      assert.equal(entryCap(view.get('future')).reveal(), 'ro.x-new:read');
      assert.ok(!view.packed.includes(child.reveal()));
    }
    assert.equal(await grid.readDirectory(cap, { known }), known);
    assert.deepEqual((await grid.modifyDirectory(cap, () => new Map())).version, known.version);
  });
}

test('immutable directories are literal or CHK by size, and hold nothing mutable', async (t) => {
  const { grid } = await clientFor(t);
  for (const [names, scheme] of [
    ['', 'DIR2-LIT'],
    ['a', 'DIR2-LIT'],
    ['abcdef', 'DIR2-CHK'],
  ]) {
    const cap = await grid.createImmutableDirectory([...names].reverse().map(small));
    assert.equal(cap.scheme, scheme);
    assert.deepEqual([...(await grid.readDirectory(cap)).names()], [...names]);
  }
  const unknown = await grid.createImmutableDirectory([{ ...future, writeCap: '' }]);
  assert.equal((await grid.readDirectory(unknown)).get('future').readCap, 'imm.x-new:read');
  for (const entry of [future, linkTo('w', child, '{}'), linkTo('r', child.readOnly(), '{}')]) {
    await assert.rejects(grid.createImmutableDirectory([entry]), /cannot hold a mutable child/);
  }
});

test('a directory that was rolled back is mended only from the newest listing', async (t) => {
  const client = await clientFor(t);
  const first = await client.grid.createDirectory([]);
  const { cap } = first;
  const rollBack = snapshot(sharesOf(client, cap));
  const known = await client.grid.modifyDirectory(cap, () => put(small('a')));
  rollBack();
  await assert.rejects((await stranger(client)).readDirectory(cap, { known }), RollbackError);
  const addB = (options) => client.grid.modifyDirectory(cap, () => put(small('b')), options);
  await assert.rejects(addB({ known: first }), RollbackError);
  await addB({ known });
  assert.deepEqual([...(await client.grid.readDirectory(cap)).names()], ['a', 'b']);
});

test('one change to a large directory seals no other write cap again', () => {
  // Sealing is deterministic, so only rows with salts of their own can show that they were copied.
  const rows = Array.from({ length: 5000 }, (_, n) => row(`n${1e4 + n}`, 'x:y  ', seededBytes(90, n), '{ }'));
  const entry = linkTo('n12500', child, '{}');
  const { packed } = listingOf(Buffer.concat(rows)).apply(put(entry));
  rows[2500] = packEntries([entry], home.file.writeKey).packed;
  assert.ok(packed.equals(Buffer.concat(rows)));
});

test('deltas act as on a map, in the order of code points', () => {
  const name = fc.constantFrom('', 'a', 'ab', 'b', '\u00e9', 'e\u0301', '\uffee', '\u{1f600}', '1:,', 'a/b');
  const property = fc.property(
    fc.array(fc.uniqueArray(fc.tuple(name, fc.boolean()), { selector: ([n]) => n })),
    (deltas) => {
      const model = new Map();
      let listing = listingOf(Buffer.alloc(0));
      for (const changes of deltas) {
        const delta = new Map(changes.map(([key, add]) => [key, add ? small(key) : null]));
        listing = listingOf(listing.apply(delta));
        for (const [key, entry] of delta) model.set(key.normalize('NFC'), entry);
      }
      const expected = [...model.values()].filter(Boolean);
      expected.sort((a, b) => Buffer.from(a.name).compare(Buffer.from(b.name)));
      for (const view of [listing, listingOf(listing.packed)]) {
        assert.deepEqual(
          [...view.names()].map((key) => view.get(key)),
          expected,
        );
      }
    },
  );
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('rows that cannot be read are not listed, but are kept', () => {
  const damaged = Buffer.concat([row(Buffer.from([0xff]), 'URI:LIT:', '', '{}'), row('short')]);
  const changed = listingOf(listingOf(damaged).apply(put(small('a'))));
  assert.deepEqual([...changed.names()], ['a']);
  assert.ok(changed.packed.includes(damaged));
});

test('a write cap in the read slot is neither stored nor obeyed', () => {
  for (const readCap of [child.reveal(), `ro.${child.reveal()}`, `${child.reveal()} `]) {
    const { packed } = packEntries([{ ...small('a'), readCap }], home.file.writeKey);
    assert.equal(listingOf(packed).get('a').readCap, child.readOnly().reveal());
  }
  assert.equal(entryCap({ ...small('a'), readCap: child.reveal() }).kind, 'mutable-read');
});

test('truncated and oversized tables are refused', () => {
  const { packed } = packEntries([future], home.file.writeKey);
  for (let length = 1; length < packed.length; length++) {
    assert.throws(() => listingOf(packed.subarray(0, length)), /damaged at byte 0/);
  }
  for (const text of ['99999999999999999999:x,', '-1:,', '1'.repeat(1e6)]) {
    assert.throws(() => listingOf(Buffer.from(text)), FormatError);
  }
  assert.throws(() => checkDirectorySize(2 ** 27 + 1), /at most 128 MiB/);
  assert.throws(() => checkDirectorySize(1, 1e6 + 1), /a million entries/);
  assert.throws(() => listingOf(Buffer.from('0:,'.repeat(1e6))), /over 1000 entries are damaged/);
});

test('entries that Tahoe-LAFS could not list are refused', () => {
  for (const wrong of [{ name: '\ud800' }, { metadata: '[]' }, { metadata: '{' }, { metadata: '' }]) {
    assert.throws(() => packEntries([{ ...small('a'), ...wrong }], undefined), /cannot link/);
  }
});

test('metadata keeps what it does not understand', () => {
  assert.equal(formatMetadata(parseMetadata(ODD_JSON)), ODD_JSON);
  const property = fc.property(fc.json({ stringUnit: 'binary' }), (json) => {
    const text = `{"key": ${json}}`;
    assert.deepEqual(JSON.parse(formatMetadata(parseMetadata(text))), JSON.parse(text));
  });
  fc.assert(property, { seed: 1 });
  const stamped = stampLink({ tahoe: { linkcrtime: 1, other: 2 }, mine: 3 }, 9);
  assert.deepEqual(stamped, { tahoe: { linkcrtime: 1, other: 2, linkmotime: 9 }, mine: 3 });
});

test('truncated or very deep metadata is no object', () => {
  for (let length = 0; length < ODD_JSON.length; length++) {
    assert.equal(tryParseMetadata(ODD_JSON.slice(0, length)), undefined);
  }
  assert.equal(tryParseMetadata(`{"a": ${'['.repeat(1e5)}${']'.repeat(1e5)}}`), undefined);
});
