import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { before, describe, test } from 'node:test';
import fc from 'fast-check';
import { Tuple } from '#grid/foolscap/values.js';
import { serverIdOf } from '#grid/introducer/announcement.js';
import { IntroducerServer } from '#grid/introducer/server.js';
import { until } from '../../support/cli.js';
import { freePort } from '../../support/ports.js';
import { needsPython } from '../../support/python.js';
import { scratchDirectory } from '../../support/scratch.js';
import { clientTub, idOf, listeningTub, sortedPems, startPythonTub } from '../foolscap/support.js';
import { newKey, signed, startClient } from './support.js';

/** Text that one YAML dialect or another takes for something else, and values of every JSON type. */
const AWKWARD = {
  nickname: '089',
  words: '1e3 0o17 0x1F -09 y no ~ null True 1:30 2001-01-01 .5 1. -.5 +1 1_0 .inf = << - #'.split(' '),
  texts: ['', ' a ', 'a: b', 'a\n\n b\n', '\x7f\x85\u2028\ufeff\0é😀', 'long '.repeat(40), 'é '.repeat(80)],
  others: [null, true, false, 0, -7, 1.5, 1e21, -1e-7, [], {}, [[1]]],
  keys: { '<<': { a: 1 }, '089': 1, '': 2, ['é'.repeat(128)]: 3 },
  random: fc.sample(fc.string({ unit: fc.constantFrom(...'0e.-+:#"\'\\ \n\té') }), { seed: 1, numRuns: 500 }),
};

describe('with Tahoe-LAFS', needsPython, () => {
  let python, introducerPem, ourPem, theirPem, otherPem;

  before(async () => {
    [ourPem, introducerPem, theirPem, otherPem] = await sortedPems(4);
    const furl = await startPythonTub(new URL('peer.py', import.meta.url), theirPem);
    python = await clientTub(ourPem).getReference(furl);
  });

  /** Each starts an introducer, and gives a way to stop it. */
  const INTRODUCERS = {
    async python(port) {
      const introducer = await python.call('introducer', [introducerPem, port]);
      return () => introducer.call('stop');
    },
    async ours(port) {
      const { tub, stop } = await listeningTub(introducerPem, { port });
      tub.register('secret', new IntroducerServer());
      return stop;
    },
  };

  async function startIntroducer(program) {
    const port = await freePort();
    const start = () => INTRODUCERS[program](port);
    return { furl: `pb://${idOf(introducerPem)}@tcp:127.0.0.1:${port}/secret`, start, stop: await start() };
  }

  async function pythonClient(furl, directory = scratchDirectory()) {
    const client = await python.call('client', [theirPem, furl, directory]);
    const heard = async () => JSON.parse(await client.call('heard'));
    return {
      directory,
      publish: (fields) => client.call('publish', [JSON.stringify(fields)]),
      stop: () => client.call('stop'),
      async hears(count) {
        await until(async () => Object.keys(await heard()).length >= count);
        return heard();
      },
    };
  }

  for (const program of Object.keys(INTRODUCERS)) {
    test(`${program} introducer: announcements and caches pass between the programs`, async () => {
      const { furl, stop } = await startIntroducer(program);
      const theirs = await pythonClient(furl);
      await theirs.publish(AWKWARD);
      const ours = await startClient(ourPem, furl, { publish: { padding: 'x'.repeat(32_000) } });
      const heard = await theirs.hears(2);
      await until(() => ours.history.length === 2);
      assert.deepEqual(ours.heard, heard);
      assert.deepEqual(ours.history.find(({ words }) => words).random, AWKWARD.random);
      await Promise.all([theirs.stop(), ours.stop()]);
      await stop();

      const offline = await startClient(ourPem, furl, { directory: theirs.directory });
      assert.deepEqual(offline.heard, heard);
      assert.equal(offline.client.status().connected, false);
      const theirsOffline = await pythonClient(furl, ours.directory);
      assert.deepEqual(await theirsOffline.hears(2), heard);
      await Promise.all([offline.stop(), theirsOffline.stop()]);
    });

    test(`${program} introducer: forged, replayed and older announcements go no further`, async () => {
      const { furl } = await startIntroducer(program);
      const introducer = await clientTub(otherPem).getReference(furl);
      const publish = (announcement) => introducer.call('publish_v2', [announcement, new IntroducerServer()]);
      const key = newKey();
      await publish(signed(key, { seqnum: 5 }));
      const [, signature, id] = signed(newKey(), { seqnum: 9 }).items;
      const [message, , ownId] = signed(key, { seqnum: 9, nickname: 'forged' }).items;
      for (const parts of [
        [message, signature, ownId],
        [message, signature, id],
        [message, null, null],
      ]) {
        await assert.rejects(publish(new Tuple(parts)), /signature|signed/i);
      }
      for (const seqnum of [4, 5, undefined]) await publish(signed(key, { seqnum, nickname: 'stale' }));
      const ours = await startClient(ourPem, furl);
      await until(() => ours.history.length > 0);
      await publish(signed(key, { seqnum: 6 }));
      await until(() => ours.history.length > 1);
      assert.deepEqual(
        ours.history,
        [5, 6].map((seqnum) => ({ 'service-name': 'storage', seqnum })),
      );
    });

    test(`${program} introducer: after its restart, clients announce and subscribe again`, async () => {
      const introducer = await startIntroducer(program);
      const ours = await startClient(ourPem, introducer.furl, { publish: {} });
      const theirs = await pythonClient(introducer.furl);
      const first = await theirs.hears(1);
      await introducer.stop();
      await until(() => !ours.client.status().connected);
      await introducer.start();
      const late = await startClient(otherPem, introducer.furl, { publish: {} });
      await theirs.hears(2);
      await until(() => ours.history.length === 2 && late.history.length === 2);
      assert.deepEqual(late.heard[serverIdOf(ours.key)], first[serverIdOf(ours.key)]);
      assert.equal(ours.client.status().error, undefined);
      await theirs.stop();
    });
  }

  test('the sequence number goes on from run to run, under either program', async () => {
    const { furl } = await startIntroducer('python');
    const node = { directory: scratchDirectory(), key: newKey(), publish: {} };
    async function run(seqnum) {
      const ours = await startClient(ourPem, furl, node);
      await until(() => ours.heard[serverIdOf(node.key)]?.seqnum === seqnum);
      await ours.stop();
      assert.deepEqual(ours.warnings, []);
    }
    await run(1);
    await run(2);
    const theirs = await pythonClient(furl, node.directory);
    await theirs.publish({});
    await theirs.hears(2);
    await theirs.stop();
    await run(4);
    assert.equal(readFileSync(join(node.directory, 'announcement-seqnum'), 'utf8'), '4\n');

    const restored = await startClient(ourPem, furl, { key: node.key, publish: {} });
    await until(() => restored.warnings.length > 0);
    assert.match(restored.warnings[0], /write 4 into announcement-seqnum/);
  });
});
