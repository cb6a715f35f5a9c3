import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { parseCap } from '#grid/caps/parse.js';
import { openCiphertext } from '#grid/immutable/download.js';
import { storeShares } from '#grid/immutable/store/store.js';
import { needsShared, sharedPath } from '../../support/shared.js';
import { PYTHON_SHARES, pythonGrid } from '../../support/test-grid.js';
import { allKnowingContext, download, gridFor, upload } from './support.js';

const VECTORS = 'tahoe-1.20/chk-vectors.jsonl';

test("Tahoe-LAFS's 120 vectors give their caps", needsShared(VECTORS), async () => {
  const vectors = readFileSync(sharedPath(VECTORS), 'utf8').trim().split('\n').map(JSON.parse);
  assert.equal(vectors.length, 120);
  await Promise.all(
    vectors.map(async ({ seed, length, convergence, k, n, max_segment_size, cap }) => {
      const encoding = { needed: k, total: n, maxSegmentSize: max_segment_size };
      const context = allKnowingContext(encoding, Buffer.from(convergence, 'base64'));
      const made = await upload({ context }, Buffer.alloc(length, seed, 'base64'));
      assert.equal(made.reveal(), cap);
    }),
  );
});

test(
  'files that Tahoe-LAFS stored read back, also from three servers',
  needsShared(PYTHON_SHARES),
  async (t) => {
    const grid = await pythonGrid();
    t.after(() => grid.close());
    const files = grid.expected.entries.filter(({ cap }) => /^URI:(CHK|LIT):/.test(cap));
    assert.ok(files.length >= 10);
    for (const away of [[], [0, 1], [2, 4]]) {
      grid.servers.forEach((server, index) => (away.includes(index) ? server.vanish() : server.restore()));
      for (const { path, cap, sha256 } of files) {
        const data = await download(grid, parseCap(cap));
        assert.equal(createHash('sha256').update(data).digest('hex'), sha256, path);
      }
    }
    assert.deepEqual(grid.callsOf('reportCorruption'), []);
  },
);

test(
  "shares made from a verify cap equal Tahoe-LAFS's, byte for byte",
  needsShared(PYTHON_SHARES),
  async (t) => {
    const theirs = await pythonGrid();
    t.after(() => theirs.close());
    const ours = await gridFor(t);
    // Between the container's header and its one lease.
    const contents = (grid, storageIndex) =>
      new Map(
        grid.shareFiles(storageIndex).map(({ shareNumber, path }) => {
          const container = readFileSync(path);
          return [shareNumber, container.subarray(12, 12 + container.readUInt32BE(4))];
        }),
      );
    const caps = theirs.expected.entries.filter(({ cap }) => cap.startsWith('URI:CHK:'));
    assert.ok(caps.length >= 5);
    for (const { verify_cap } of caps) {
      const cap = parseCap(verify_cap);
      const source = await openCiphertext(theirs.context, cap);
      const { storageIndex, uriExtensionHash } = cap;
      await storeShares(ours.context, storageIndex, {
        source,
        geometry: source.extension.geometry,
        uriExtensionHash,
      });
      assert.equal(contents(ours, storageIndex).size, 5);
      assert.deepEqual(contents(ours, storageIndex), contents(theirs, storageIndex));
    }
  },
);
