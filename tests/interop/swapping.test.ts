import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { networkGrid, shareFiles } from '../support/network-grid.js';
import { needsPython } from '../support/python.js';
import { freshBytes, ourSide, pythonSide } from './exchange.js';

const IDENTITY = {
  introducer: ['private/node.pem', 'private/introducer.furl'],
  server: ['private/node.pem', 'my_nodeid', 'node.pubkey', 'permutation-seed', 'private/storage.furl'],
  client: ['private/convergence', 'private/secret'],
};

describe('an introducer, a server and a client change programs', { ...needsPython, concurrency: 2 }, () => {
  for (const [maker, other] of [
    ['ours', 'python'],
    ['python', 'ours'],
  ]) {
    test(`made and run by ${maker}, then run by ${other}`, async (t) => {
      const network = networkGrid({ needed: 1, happy: 1, total: 1 });
      t.after(() => network.close());
      const introducer = await network.introducer(maker);
      const [server, client] = await Promise.all([
        network.server(maker, [introducer]),
        network.createClient(maker, [introducer]),
      ]);
      const nodes = Object.entries({ introducer, server, client });
      const identities = () => nodes.map(([kind, node]) => IDENTITY[kind].map(node.read));
      async function clientUnder(program) {
        if (program === 'ours') return ourSide(await network.openClient(client.directory, 1));
        return pythonSide(await network.openPythonClient(client.directory, 1));
      }

      const first = await clientUnder(maker);
      const data = freshBytes(3000);
      const [file, directory] = [await first.put('CHK', data), await first.mkdir('SDMF')];
      await first.link(directory, 'before', file);
      const before = [identities(), shareFiles(server.directory)];
      await network.close();

      // Without its cache, the client can learn of the server only through the introducer.
      rmSync(join(client.directory, 'private/introducer_i0_cache.yaml'));
      await network.start(other, introducer.directory);
      await network.start(other, server.directory);
      const second = await clientUnder(other);
      assert.deepEqual(await second.get(file), data);
      assert.equal(await second.put('CHK', data), file);
      await second.link(directory, 'after', file);
      assert.deepEqual(await second.list(directory), { before: file, after: file });
      assert.deepEqual([identities(), shareFiles(server.directory)], before);
    });
  }
});
