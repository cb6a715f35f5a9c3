import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { looksLikeCap, splitCapText } from '#cmd/cli/cap-text.js';
import { parseLocation } from '#cmd/cli/location.js';
import { alignColumns, sortedByName } from '#cmd/files/columns.js';
import { makePlan } from '#cmd/files/copy/plan.js';
import { Report } from '#cmd/files/copy/report.js';
import { Progress } from '#cmd/files/progress.js';
import { namesGrid, routeOf } from '#cmd/gateway/grid-path.js';

const CAP = 'URI:DIR2:2o7mbqogoltsv2phfp7mu6pcmu:ekaynuxbrgulvsma2th4yfnrnarmqrmesmdm5jxiuo7shdmo3kvq';
const ENCODED = encodeURIComponent(CAP);

test('a cap may be percent-encoded or in a URL', () => {
  for (const [text, path] of [
    [ENCODED, ''],
    [`${ENCODED}/100%`, '100%'],
    [`${CAP}:./a/b`, 'a/b'],
    [`http://127.0.0.1:3456/uri/${ENCODED}/`, ''],
    [`https://example.invalid/tahoe/uri/${CAP}/a%20b/c&d?t=json#top`, 'a b/c&d'],
    [`http://localhost/file/${ENCODED}/@@named=/x.txt`, ''],
    [`http://localhost/uri?t=json&uri=${ENCODED}%2Fa&save=true`, 'a'],
  ]) {
    const location = parseLocation(text);
    assert.deepEqual([location.cap.reveal(), location.path], [CAP, path], text);
  }
  assert.throws(() => splitCapText(`${ENCODED}%`), /damaged/);
  assert.ok(!looksLikeCap('http://localhost/uri/'));
});

test('the URL of any path reads back as that path', () => {
  const name = fc.string({ unit: 'grapheme', minLength: 1 });
  const property = fc.property(fc.array(name, { maxLength: 4 }), (names) => {
    const read = splitCapText(`http://localhost/${routeOf({ root: CAP, names })}`);
    assert.deepEqual([read.cap.reveal(), ...read.names], [CAP, ...names]);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('for cp, only an alias or a cap names the grid', () => {
  assert.deepEqual(['a:', 'a:b/c', CAP, '-', 'a', './a:b', '/a:b'].filter(namesGrid), [
    'a:',
    'a:b/c',
    CAP,
    '-',
  ]);
});

test('names are sorted and measured by code point', () => {
  const sorted = sortedByName(['😀', '\uff21', 'a', 'B'].map((name) => [name, 0]));
  assert.deepEqual(
    sorted.map(([name]) => name),
    ['B', 'a', '\uff21', '😀'],
  );
  assert.deepEqual(
    alignColumns([
      ['😀', 'URI:x'],
      ['abc', 'URI:long'],
    ]),
    ['  😀 URI:x', 'abc URI:long'],
  );
});

test('a tree without end is refused', async () => {
  const deeper = (depth) => ({
    kind: 'directory',
    identity: `${depth}`,
    list: async () => [['d', deeper(depth + 1)]],
  });
  const report = new Report(new Progress(), false);
  await assert.rejects(makePlan([['d', deeper(0)]], String, report), /over 1000 directories deep/);
});
