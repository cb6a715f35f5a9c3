import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { PassThrough, Duplex } from 'node:stream';
import { test } from 'node:test';
import { createSecureContext } from 'node:tls';
import { Connection } from '#grid/foolscap/connection.js';
import { parseFurl, tcpAddressOf } from '#grid/foolscap/furl.js';
import { answer } from '#grid/foolscap/handshake.js';
import { LIMITS } from '#grid/foolscap/limits.js';
import { until } from '../../support/cli.js';
import { atEnd, clientTub, idOf, listeningTub, objectWith, sortedPems } from './support.js';

const [low, high] = await sortedPems(2);
const echo = objectWith({ echo: (value) => value });
const ended = (peer) => new Promise((resolve) => peer.onDisconnect(({ message }) => resolve(message)));

/** The FURL of the tub `high`, at a port where `serve` answers instead. */
async function furlOfServer(serve) {
  const server = createServer(serve).listen(0, '127.0.0.1');
  await once(server, 'listening');
  atEnd(() => server.close());
  return `pb://${idOf(high)}@tcp:127.0.0.1:${server.address().port}/secret`;
}

/** Two ends of a connection in memory. The second offers `object` as "secret", within `limits`. */
function connected(object, limits) {
  const pipes = [new PassThrough(), new PassThrough()];
  return [{}, limits].map((own, side) => {
    const end = new Connection(Duplex.from({ readable: pipes[side], writable: pipes[1 - side] }), {
      address: 'peer',
      vocabulary: [],
      limits: { ...LIMITS, ...own },
      lookUp: (name) => (name === 'secret' ? object : undefined),
      warn: assert.fail,
    });
    atEnd(() => end.close());
    return end;
  });
}

test('FURLs and hints', () => {
  const id = 'a'.repeat(32);
  const parsed = { tubId: id, hints: ['h:1', 'tcp:[::1]:2'], swissnum: 'x/y' };
  assert.deepEqual(parseFurl(` pb://${id.toUpperCase()},later@h:1,tcp:[::1]:2/x/y\n`), parsed);
  assert.deepEqual(parsed.hints.map(tcpAddressOf), [
    { host: 'h', port: 1 },
    { host: '::1', port: 2 },
  ]);
  for (const bad of ['', `pb://${id}@h:1/`, 'pb://short@h:1/x', `pb://${id}@h:1/${'x'.repeat(4096)}`])
    assert.throws(() => parseFurl(bad), /FURL/);
  for (const hint of ['tor:h:1', 'i2p:h', 'tcp:h.onion:1', 'h.i2p.:1', 'h:0', 'h:65536', 'unix:/path'])
    assert.equal(tcpAddressOf(hint), undefined, hint);
});

test('a server with another certificate is told nothing', async () => {
  const context = createSecureContext({ cert: low, key: low });
  let heard = '';
  let closed;
  const furl = await furlOfServer((raw) => {
    closed = answer(raw, idOf(high), context, new AbortController().signal).then(
      ({ socket }) => new Promise((done) => socket.on('data', (data) => (heard += data)).on('close', done)),
      () => undefined,
    );
  });
  await assert.rejects(clientTub(low).getReference(furl), /certificate does not match the FURL/);
  await closed;
  assert.equal(heard, '');
});

test('silence during negotiation times out, and the oldest idle socket gives way', async () => {
  const silent = await furlOfServer((socket) => socket.resume());
  await assert.rejects(clientTub(low, { limits: { negotiationMs: 20 } }).getReference(silent), /no answer/);
  const { tub, port } = await listeningTub(high, { limits: { negotiations: 1, negotiationMs: 600_000 } });
  const idle = connect(port, '127.0.0.1').resume();
  await once(idle, 'connect');
  await Promise.all([once(idle, 'close'), clientTub(low).getReference(tub.register('secret', echo))]);
});

test('tubs that dial each other at once both get through, and a tub can dial itself', async () => {
  const tubs = [(await listeningTub(low)).tub, (await listeningTub(high)).tub];
  const furls = tubs.map((tub) => tub.register('secret', echo));
  const reach = async (tub, furl) => (await tub.getReference(furl)).call('echo', [1]);
  assert.deepEqual(await Promise.all([reach(tubs[0], furls[1]), reach(tubs[1], furls[0])]), [1, 1]);
  assert.equal(await reach(tubs[0], furls[0]), 1);
});

test('a stranger has few calls, small messages and little time', async (t) => {
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const [guesser, guessed] = connected(echo, {});
  for (let at = 0; at < 16; at++) await assert.rejects(guesser.getReference('wrong'), /does not know/);
  guesser.getReference('secret').catch(() => undefined);
  assert.match(await ended(guessed), /named no object in 16 calls/);

  const [talker, listener] = connected(echo, {});
  talker.getReference('x'.repeat(20_000)).catch(() => undefined);
  assert.match(await ended(listener), /more than 16384 bytes/);

  const [, idle] = connected(echo, {});
  const reference = await connected(echo, {})[0].getReference('secret');
  t.mock.timers.tick(LIMITS.strangerMs);
  assert.match(await ended(idle), /named no object/);
  for (let at = 0; at < 20; at++) assert.equal(await reference.call('echo', [at]), at);
  t.mock.timers.tick(LIMITS.dropAfterMs);
  assert.match(await ended(reference.peer), /no answer for 180 s/);
});

test('calls beyond the limit wait, and start in order', async () => {
  const held = [];
  const slow = objectWith({ hold: (value) => new Promise((resolve) => held.push(() => resolve(value))) });
  const reference = await connected(slow, { runningCalls: 2, waitingCalls: 1 })[0].getReference('secret');
  const answers = [];
  for (let at = 0; at < 6; at++) reference.call('hold', [at]).then((value) => answers.push(value));
  for (let round = 1; round <= 3; round++) {
    await until(() => held.length >= 2);
    assert.equal(held.length, 2);
    for (const release of held.splice(0)) release();
  }
  await until(() => answers.length === 6);
  assert.deepEqual(answers, [0, 1, 2, 3, 4, 5]);
});

test('too many references end the connection', async () => {
  const [caller, callee] = connected(echo, { references: 3 });
  const objects = Array.from({ length: 4 }, () => objectWith({}));
  (await caller.getReference('secret')).call('echo', [objects]).catch(() => undefined);
  assert.match(await ended(callee), /more than 3 references/);
});
