import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import stringWidth from 'string-width';
import { graph, sparkline } from '#admin/tui/draw/charts.js';
import { pageOf } from '#admin/tui/draw/layout.js';
import { cutPath, fit, plainText, styledText, wrap } from '#admin/tui/draw/line.js';
import { leaseHistogram } from '#admin/tui/views/lease-ages.js';
import { shareMap } from '#admin/tui/views/share-map.js';

const CAP = 'URI:DIR2:2o7mbqogoltsv2phfp7mu6pcmu:ekaynuxbrgulvsma2th4yfnrnarmqrmesmdm5jxiuo7shdmo3kvq';

test('any text fits its columns exactly, and holds nothing that steers a terminal', () => {
  const unit = fc.constantFrom(...'a 写真😀é\x1b\x07\n\t\x9b\u202e\u200f\u061c\u2028', 'e\u0301', '\ud800');
  fc.assert(
    fc.property(fc.string({ unit, maxLength: 30 }), fc.integer({ min: 2, max: 40 }), (text, width) => {
      const shown = styledText(fit(text, width), 'colour');
      assert.equal(stringWidth(shown), width);
      assert.doesNotMatch(shown, /[\p{C}\u2028]/u);
      assert.ok(stringWidth(cutPath(text, width)) <= width);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test('a cap is hidden before it is cut or wrapped', () => {
  for (let width = 5; width < 110; width++) {
    const path = `tahoe:${CAP}`;
    const shown = [plainText(fit(path, width)), cutPath(path, width), ...wrap(path, width)];
    assert.doesNotMatch(shown.join(), /2o7m|3kvq/);
  }
});

test('charts tell a gap from zero, and zero from a little', () => {
  const points = [null, 0, 1, 50, 100];
  assert.deepEqual(sparkline(points, { width: 5, height: 1 }, 'plain').map(plainText), ['·_▁▄█']);
  assert.deepEqual(graph(points, { width: 18, height: 2 }, 'plain', String).map(plainText), [
    '         100┤    █',
    '            │·_▁██',
  ]);
});

test('a page always holds the cursor', () => {
  const all = [...Array(20).keys()];
  for (const cursor of all) assert.ok(pageOf(all, cursor, 6).items.includes(cursor));
  assert.equal(pageOf(all, 19, 6).note, '15-20 of 20');
});

test('the share map names holders, and corrupt and missing shares', () => {
  const at = (share) => ({ share, server: 'id', nickname: `s${share}` });
  const lines = shareMap({ needed: 1, total: 3, shares: [at(0)], corrupt: [at(2)] }, 80, 5).map(plainText);
  assert.match(lines.join('\n'), /^0 ● s0 +1 ○ missing +2 ✗ corrupt on s2$/);
});

test('the histogram adds up the leases of all stores', () => {
  const tallies = [{ leaseAges: { 0: 2, 30: 1 } }, { leaseAges: { 6: 3, 31: 4, 365: 5 } }];
  const lines = leaseHistogram(tallies, 31, { width: 60, height: 3 }).map(plainText);
  assert.deepEqual(
    lines.map((line) => line.replace(/ +[■·]+ +/, ': ')),
    ['0-6 days: 5', '7-30 days: 1', '31+ days: 9'],
  );
});
