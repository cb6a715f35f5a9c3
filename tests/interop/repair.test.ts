import assert from 'node:assert/strict';
import { test } from 'node:test';
import { bufferSource } from '#grid/client/byte-source.js';
import { linkTo } from '#grid/directory/entry.js';
import { toBase32 } from '#grid/encoding/base32.js';
import { damages } from '../grid/health/share-damage.js';
import { networkGrid, shareFiles } from '../support/network-grid.js';
import { needsPython } from '../support/python.js';
import { seededBytes } from '../support/random.js';

test('Tahoe-LAFS calls every damaged file healthy once we have repaired it', needsPython, async (t) => {
  const network = networkGrid({ needed: 2, happy: 3, total: 3 });
  t.after(() => network.close());
  const introducer = await network.introducer('ours');
  const servers = await Promise.all([
    network.server('python', [introducer]),
    network.server('ours', [introducer]),
    network.createServer('ours', [introducer], 'own'),
  ]);
  const [grid, python] = await Promise.all([
    network.openClient(servers[2].directory, 3),
    network.pythonClient([introducer], 3),
  ]);
  Object.assign(grid.context.encoding, { maxSegmentSize: 1000 });

  const content = (name) => bufferSource(seededBytes(3000, name));
  const child = (name) => [linkTo(name, literal, JSON.stringify({ padding: name.repeat(20) }))];
  const literal = await grid.upload(bufferSource(Buffer.from('small')));
  const some = (format) => damages(format).filter(([name]) => /deleted|chain$|chain hash/.test(name));
  const kinds = [
    ['CHK', damages('CHK'), (name) => grid.upload(content(name))],
    ['DIR2-CHK', some('CHK'), (name) => grid.createImmutableDirectory(child(name))],
    ...['SDMF', 'MDMF'].flatMap((format) => [
      [format, damages(format), (name) => grid.createMutable(format, content(name))],
      [
        `DIR2-${format}`,
        some(format),
        async (name) => (await grid.createDirectory(child(name), { format })).cap,
      ],
    ]),
  ];

  const entries = [];
  for (const [kind, ways, create] of kinds) {
    for (const [way, damage] of ways) {
      const name = `${kind} ${way}`;
      const cap = await create(name);
      const index = toBase32((cap.file ?? cap).verifier().storageIndex);
      // Cuts that leave Tahoe-LAFS's server unable to serve the file at all make its own verifier raise.
      const breaksPython = kind.endsWith('CHK') ? /^cut at (version|offset|first)/ : /^cut/;
      const victims = servers.slice(breaksPython.test(way) ? 1 : 0);
      const { directory } = victims[entries.length % victims.length];
      damage(shareFiles(directory).find((path) => path.includes(index)));
      const { before, repair } = await grid.check(cap, { verify: true, repair: true });
      assert.deepEqual(
        [before.condition, repair?.after.condition],
        ['degraded', 'healthy'],
        `${name}: ${repair?.problem}`,
      );
      entries.push(linkTo(name, cap, '{}'));
    }
  }

  const root = await grid.createDirectory(entries);
  const output = await python.ok('deep-check', '--verify', '--raw', root.cap.reveal());
  const units = output
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const checked = units.filter(({ path }) => path?.length === 1);
  assert.equal(checked.length, entries.length);
  const unhealthy = checked.filter((unit) => !unit['check-results'].results.healthy);
  assert.deepEqual(
    unhealthy.map(({ path }) => path[0]),
    [],
  );
});
