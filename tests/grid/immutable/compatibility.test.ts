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

/** The bytes of each share, without its container. */
const contents = (grid, storageIndex) =>
  new Map(
    grid.shareFiles(storageIndex).map(({ shareNumber, path }) => {
      const container = readFileSync(path);
      return [shareNumber, container.subarray(12, 12 + container.readUInt32BE(4))];
    }),
  );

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

/** k, N, segment size, file size, layout, and the SHA-256 of all shares that Tahoe-LAFS 1.20 makes. */
const SHARE_DIGESTS = [
  [3, 10, 1048576, 3500000, 1, '2fce6c1865c6a0b91940d1ad2e766a1ca3c55cabaa9eb70e34b153f9b3eb49ec'],
  [3, 10, 1048576, 4096, 2, '9227e7fbe40beb84e50f4393f0061fc71f1d192a25ae064d69a24b4b5e0e5387'],
  [2, 5, 100, 130001, 2, '01d24a0dedf00fae249d1c493c1225d05fdd77b447030f1c936908bf710b6404'],
  [3, 7, 99, 60000, 1, 'e8c9c85ba006459da0772922e59301bdc132f0a34d71b3f918427517e620f46a'],
  [17, 256, 131072, 300000, 1, 'f438201195f43a23e0249dd485f6e55cc290c53306478df6ee1bf7aae78ae8aa'],
  [1, 1, 1000, 56, 1, 'f1ff8233453bfb0db651f08698f581766474012b56274980e359e3a7d78a7ee6'],
  [5, 40, 4000, 99999, 1, '06ea5d65c4a115bb7b8d4146b80a27ce6de78e03ac2cfae12d46f3203f290ffb'],
];

test("shares of both layouts and many encodings equal Tahoe-LAFS's", async (t) => {
  for (const [needed, total, maxSegmentSize, length, layoutVersion, digest] of SHARE_DIGESTS) {
    const grid = await gridFor(t, { servers: 1, needed, total, maxSegmentSize });
    grid.context.convergenceSecret = Buffer.alloc(32, 'c');
    await upload(
      grid,
      Buffer.from({ length }).map((_, at) => at % 251),
      { layoutVersion },
    );
    const shares = [...contents(grid)].sort(([a], [b]) => a - b).map(([, bytes]) => bytes);
    assert.equal(createHash('sha256').update(Buffer.concat(shares)).digest('hex'), digest);
  }
});
