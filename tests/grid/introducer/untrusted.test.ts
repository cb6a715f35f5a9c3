import assert from 'node:assert/strict';
import { sign } from 'node:crypto';
import { mkdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { toBase32 } from '#grid/encoding/base32.js';
import { FormatError } from '#grid/errors.js';
import { Referenceable, Tuple, bytesKeyed } from '#grid/foolscap/values.js';
import { serverIdOf, verifyAnnouncement } from '#grid/introducer/announcement.js';
import { readCache, writeCache } from '#grid/introducer/cache.js';
import { KnownAnnouncements } from '#grid/introducer/known-announcements.js';
import { PROTOCOL_V2 } from '#grid/introducer/protocol.js';
import { announcementSequencer } from '#grid/introducer/sequence.js';
import { IntroducerServer } from '#grid/introducer/server.js';
import { until } from '../../support/cli.js';
import { scratchDirectory } from '../../support/scratch.js';
import { clientTub, listeningTub, objectWith, sortedPems } from '../foolscap/support.js';
import { newKey, signed, startClient } from './support.js';

const [serverPem, clientPem] = await sortedPems(2);
const key = newKey();
const entry = (fields) => verifyAnnouncement(signed(newKey(), fields));
const cachePath = () => join(scratchDirectory(), 'cache.yaml');
const offer = async (object) => (await listeningTub(serverPem)).tub.register('secret', object);

test('no change to a signed announcement passes', () => {
  const { items } = signed(key, { seqnum: 1 });
  assert.equal(verifyAnnouncement(new Tuple(items)).serverId, serverIdOf(key));
  const changed = fc.property(fc.nat(2), fc.nat(), fc.nat(255), (part, place, flip) => {
    const parts = items.map((item) => Buffer.from(item));
    const at = place % parts[part].length;
    if (flip === 0) parts[part] = parts[part].subarray(0, at);
    else parts[part][at] ^= flip;
    assert.throws(() => verifyAnnouncement(new Tuple(parts)), FormatError);
  });
  fc.assert(changed, { seed: 1, numRuns: 500 });
});

test('a good signature does not excuse bad content', () => {
  const storage = (field) => `{"service-name": "storage", ${field}}`;
  for (const [text, message] of [
    ['{', /not JSON/],
    ['null', /not a JSON object/],
    ['{}', /names no service/],
    [storage('"nickname": 1'), /nickname/],
    [storage('"nickname": "\\ud800"'), /broken text/],
    [storage('"\\ud800": 1'), /broken text/],
    [storage('"seqnum": "1"'), /sequence number/],
    [storage('"anonymous-storage-FURL": null'), /FURL/],
    [storage(`"${'x'.repeat(129)}": 1`), /more than 128/],
    [storage(`"x": ${'['.repeat(10_000)}${']'.repeat(10_000)}`), /nested more than 16/],
    [storage(`"x": [${Array(1022).fill(0)}]`), /more than 1024 values/],
    [storage(`"x": "${'x'.repeat(32_768)}"`), /more than 32768 bytes/],
  ]) {
    const parts = [text, `v0-${toBase32(sign(null, Buffer.from(text), key))}`, serverIdOf(key)];
    assert.throws(() => verifyAnnouncement(new Tuple(parts.map((part) => Buffer.from(part)))), message);
  }
});

test('a lying introducer cannot forge, replay or roll back, nor spoil the rest of a delivery', async () => {
  const forged = new Tuple([signed(key, { seqnum: 99 }).items[0], ...signed(key, {}).items.slice(1)]);
  const delivery = [
    ...[5, 5, 4, undefined].map((seqnum) => signed(key, { seqnum })),
    signed(key, { seqnum: 5, nickname: 'twin' }),
    signed(key, { seqnum: 50, 'service-name': 'other' }),
    ...Array(200).fill(forged),
    7,
    signed(key, { seqnum: 6 }),
  ];
  const liar = new Referenceable('', {
    get_version: { parameters: [], run: () => bytesKeyed({ [PROTOCOL_V2]: new Map() }) },
    subscribe_v2: { parameters: ['to', 'name', 'about'], run: ([to]) => to.call('announce_v2', [delivery]) },
  });
  const { history, warnings } = await startClient(clientPem, await offer(liar));
  await until(() => history.at(-1)?.seqnum === 6);
  assert.deepEqual(
    history.map(({ seqnum }) => seqnum),
    [5, 6],
  );
  assert.deepEqual(warnings, ['introducer test: ignored an announcement: its signature is wrong']);
});

test('an introducer without version 2 is named as the problem', async () => {
  const { client } = await startClient(clientPem, await offer(objectWith({ get_version: () => new Map() })));
  await until(() => client.status().error);
  assert.match(client.status().error, /lacks version 2/);
});

test('the introducer bounds each node, and when full drops only what departed nodes announced', async () => {
  const limits = { announcements: 2, announcementsPerConnection: 3, publicationsPerMinute: 4 };
  const server = new IntroducerServer({ limits: { ...limits, subscriptionsPerConnection: 1 } });
  const furl = await offer(server);
  let introducer = await clientTub(clientPem).getReference(furl);
  const publish = (nickname) => introducer.call('publish_v2', [signed(newKey(), { nickname }), null]);
  const subscriber = objectWith({ announce_v2: () => null });
  const subscribe = (name) =>
    introducer.call('subscribe_v2', [subscriber, Buffer.from(name), bytesKeyed({ nickname: 5 })]);
  await publish('a');
  await publish('b');
  await assert.rejects(publish('c'), /no room/);
  await assert.rejects(publish('d'), /may have 3 announcements/);
  await assert.rejects(publish('e'), /4 times a minute/);
  await subscribe('storage');
  await subscribe('storage');
  await assert.rejects(subscribe('other'), /may have 1 subscriptions/);
  assert.deepEqual(server.counts(), { announcements: 2, subscribers: 1 });
  introducer.peer.close();
  await until(() => server.counts().subscribers === 0);
  introducer = await clientTub(clientPem).getReference(furl);
  await publish('f');
  assert.deepEqual(
    server.announcements().map(({ announcement }) => announcement.nickname),
    ['b', 'f'],
  );
});

test('a damaged cache costs only what is damaged', async () => {
  const path = cachePath();
  await writeCache(path, [entry({})]);
  const good = readFileSync(path, 'utf8');
  for (const [text, count, warning] of [
    [`- 1\n${good}`, 1, /skipped entry 1/],
    [`${good}- {`, 0, /line \d+: this is not valid YAML/],
    ['a: b', 0, /does not hold a list/],
    ['['.repeat(20_000), 0, /going on without/],
  ]) {
    writeFileSync(path, text);
    const warnings = [];
    const known = new KnownAnnouncements(path, (line) => warnings.push(line));
    await known.load();
    assert.equal(known.all().length, count);
    assert.match(warnings.join(), warning);
  }
});

test('entries that would overfill the cache do not take the others with them', async () => {
  const path = cachePath();
  const small = entry({ nickname: 'small' });
  await writeCache(path, [entry({ nickname: '\x7f'.repeat(1000) }), small], 6000);
  assert.deepEqual(await readCache(path, assert.fail), [small]);
  await writeCache(path, []);
  assert.deepEqual(await readCache(path, assert.fail), []);
});

test('a save that failed is made good by the next', async () => {
  const [path, warnings] = [cachePath(), []];
  const known = new KnownAnnouncements(path, (line) => warnings.push(line));
  mkdirSync(path);
  known.take(entry({}));
  await known.save();
  assert.match(warnings.join(), /cannot save/);
  rmdirSync(path);
  await known.save();
  assert.equal((await readCache(path, assert.fail)).length, 1);
});

test('sequence numbers are never given twice, and a damaged count is not started again', async () => {
  const directory = scratchDirectory();
  const next = announcementSequencer(directory);
  assert.deepEqual(
    (await Promise.all([next(), next(), next()])).map(({ seqnum }) => seqnum),
    [1, 2, 3],
  );
  const path = join(directory, 'announcement-seqnum');
  writeFileSync(path, '\ufeff 41\r\n');
  assert.equal((await next()).seqnum, 42);
  writeFileSync(path, 'x');
  await assert.rejects(next(), /announcement-seqnum is damaged/);
});
