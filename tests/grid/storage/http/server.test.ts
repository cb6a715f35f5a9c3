// What our server does beyond Tahoe-LAFS's, and its limits.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { connect } from 'node:tls';
import { NoSpaceError } from '#grid/storage/errors.js';
import { cborSet, decodeCbor } from '#grid/storage/http/wire/cbor.js';
import { allocateReply, authorizationOf } from '#grid/storage/http/wire/messages.js';
import { until } from '../../../support/cli.js';
import { seededBytes } from '../../../support/random.js';
import { ENABLER, INDEX, leaseOf } from '../disk/store.js';
import { SWISSNUM, clientOf, newIndex, ourServer, pathOf, rawRequest, slotRequestOf } from './support.js';

const LEASE = { 'lease-renew-secret': leaseOf(1).renew, 'lease-cancel-secret': leaseOf(1).cancel };
const UPLOAD = { 'upload-secret': Buffer.from('abc') };
const SHARE = pathOf('immutable', INDEX, 0);

async function allocate({ nurl }, size) {
  const body = { 'share-numbers': cborSet([0]), 'allocated-size': size };
  const reply = await rawRequest(nurl, 'POST', pathOf('immutable', INDEX), {
    secrets: { ...LEASE, ...UPLOAD },
    body,
  });
  return decodeCbor(allocateReply, reply.body).allocated;
}

async function patch({ nurl }, range, body, headers) {
  const options = { secrets: UPLOAD, body, headers: { 'content-range': `bytes ${range}/*`, ...headers } };
  return (await rawRequest(nurl, 'PATCH', SHARE, options)).status;
}

/** A connection that sends `text`, and then nothing. */
function stalled({ port }, text) {
  const socket = connect({ host: '127.0.0.1', port, rejectUnauthorized: false });
  socket
    .on('error', () => undefined)
    .resume()
    .write(text);
  return socket;
}

const head = (line, ...headers) =>
  [
    `${line} HTTP/1.1`,
    'host: storage',
    `authorization: ${authorizationOf(SWISSNUM)}`,
    ...headers,
    '\r\n',
  ].join('\r\n');

test('an allocation that is repeated keeps its upload, and a twin may send the same share', async (t) => {
  const server = await ourServer(t);
  assert.deepEqual(await allocate(server, 4), [0]);
  assert.equal(await patch(server, '0-1', Buffer.from('ab')), 200);
  assert.deepEqual(await allocate(server, 4), [0]);
  const client = await clientOf(t, server.nurl);
  const twin = (await client.allocate(INDEX, [0], 4, leaseOf(2))).writers.get(0);
  assert.equal(await patch(server, '2-3', Buffer.from('cd')), 201);
  assert.equal(await patch(server, '2-3', Buffer.from('cd')), 404);
  await twin.write(0, Buffer.from('abcd'));
  assert.equal(String((await rawRequest(server.nurl, 'GET', SHARE)).body), 'abcd');
});

test('a body that does not fit its headers, the share or a limit is refused', async (t) => {
  const server = await ourServer(t);
  await allocate(server, 4);
  assert.equal(await patch(server, '0-3', Buffer.alloc(2)), 400);
  assert.equal(await patch(server, '2-5', Buffer.alloc(4)), 416);
  assert.equal(await patch(server, '0-3', Buffer.alloc(4), { 'transfer-encoding': 'chunked' }), 411);
  assert.equal(await patch(server, '0-3', Buffer.alloc(4), { long: 'x'.repeat(9000) }), 431);
  const secrets = { ...LEASE, 'write-enabler': ENABLER };
  const slot = async (options) =>
    (
      await rawRequest(server.nurl, 'POST', pathOf('mutable', newIndex(), 'read-test-write'), {
        secrets,
        ...options,
      })
    ).status;
  assert.equal(await slot({ headers: { 'content-length': 2 ** 30 } }), 413);
  assert.equal(await slot({ body: Buffer.alloc(2 ** 20, 0x81) }), 400);
  assert.equal(await patch(server, '0-3', Buffer.alloc(4)), 201);
  assert.deepEqual(server.warnings, []);
});

test('a read-only server takes no share', async (t) => {
  const client = await clientOf(t, (await ourServer(t, { readOnly: true })).nurl);
  assert.deepEqual(await client.space(), { available: 0 });
  assert.equal((await client.allocate(INDEX, [0], 4, leaseOf(1))).writers.size, 0);
  const request = slotRequestOf({ 0: { writes: [{ offset: 0, data: Buffer.alloc(4) }] } });
  await assert.rejects(client.updateSlot(INDEX, request), NoSpaceError);
});

test('a failure of the server goes to its log once, and not to the client', async (t) => {
  const server = await ourServer(t);
  t.mock.method(server.storage, 'space', () => Promise.reject(new Error('/private/path')));
  for (const { status, body } of await Promise.all(
    [1, 2].map(() => rawRequest(server.nurl, 'GET', '/version')),
  )) {
    assert.deepEqual([status, String(body)], [500, 'the server failed; see its log']);
  }
  assert.deepEqual(server.warnings, ['a storage request failed: /private/path']);
});

for (const [limit, text] of [
  ['greeting', 'GET /stor'],
  ['idle', head('GET /storage/v1/version')],
  ['progress', head(`POST /storage/v1${SHARE}/corrupt`, 'content-length: 9')],
]) {
  test(`a connection that stalls is ended by the ${limit} deadline`, async (t) => {
    const limits = { greeting: 1e6, idle: 1e6, progress: 1e6, [limit]: 50 };
    const socket = stalled(await ourServer(t, { limits }), text);
    await until(() => socket.destroyed);
  });
}

test('at the limit of connections, a stranger makes room for a client', async (t) => {
  const server = await ourServer(t, { limits: { connections: 2, greeting: 1e6 } });
  const known = stalled(server, head('GET /storage/v1/version'));
  await once(known, 'data');
  const stranger = stalled(server, 'GET');
  await once(stranger, 'secureConnect');
  assert.equal((await rawRequest(server.nurl, 'GET', '/version')).status, 200);
  await until(() => stranger.destroyed);
  assert.equal(known.destroyed, false);
});

test('transfers share a little memory, which a client that goes gives back', async (t) => {
  const server = await ourServer(t, { limits: { transferMemory: 2 ** 20 } });
  const data = seededBytes(3 * 2 ** 20);
  await allocate(server, data.length);
  const range = `0-${data.length - 1}`;
  const headers = ['x-tahoe-authorization: upload-secret YWJj', `content-range: bytes ${range}/*`];
  const request = head(
    `PATCH /storage/v1${SHARE}`,
    ...headers,
    `content-length: ${data.length}`,
    'expect: 100-continue',
  );
  const socket = stalled(server, request);
  await once(socket, 'data');
  socket.destroy();
  assert.equal(await patch(server, range, data), 201);
  const replies = await Promise.all([1, 2, 3].map(() => rawRequest(server.nurl, 'GET', SHARE)));
  assert.ok(replies.every(({ body }) => body.equals(data)));
});
