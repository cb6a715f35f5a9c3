import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { request } from 'node:http';
import { after, test } from 'node:test';
import fc from 'fast-check';
import { jsonIndenter } from '#admin/web/api/json.js';
import { formatMetadata } from '#grid/directory/metadata.js';
import { NotEnoughSharesError } from '#grid/errors.js';
import { seededBytes } from '../../../support/random.js';
import { form, testApi } from './support.js';

const api = await testApi();
after(() => api.close());
const { send, expect, describe, names } = api;
const MIB = 2 ** 20;
const large = seededBytes(2 * MIB + 17);
const largePath = `/uri/${await expect(200, 'PUT', '/uri', large)}`;

test('a file comes back whole and in ranges', async () => {
  assert.ok((await send('GET', largePath)).bytes.equals(large));
  assert.deepEqual(readdirSync(api.scratchDirectory), []);
  const { length } = large;
  for (const [range, start, end] of [
    ['0-0', 0, 1],
    [`${MIB - 1}-${MIB}`, MIB - 1, MIB + 1],
    [`${2 * MIB}-`, 2 * MIB, length],
    ['-5', length - 5, length],
    [`${length - 1}-${length + 9}, 1-2`, length - 1, length],
  ]) {
    const { status, headers, bytes } = await send('GET', largePath, undefined, { range: `bytes=${range}` });
    assert.deepEqual([status, headers['content-range']], [206, `bytes ${start}-${end - 1}/${length}`]);
    assert.ok(bytes.equals(large.subarray(start, end)));
  }
  await expect(416, 'GET', largePath, undefined, { range: `bytes=${length}-${length + 1}` });
  await expect(200, 'HEAD', largePath, undefined, { range: 'bytes=5-1' });
  await expect(200, 'HEAD', largePath, undefined, { range: 'bytes=1-5', 'if-range': 'other' });
  assert.equal(await expect(200, 'GET', `/uri/${await expect(200, 'PUT', '/uri', '')}`), '');
});

test('only immutable files have an ETag', async () => {
  const { headers } = await send('HEAD', largePath);
  assert.equal(headers['content-length'], String(large.length));
  assert.match(headers.etag, /^[a-z2-7]{26}-$/);
  await expect(304, 'GET', largePath, undefined, { 'if-none-match': headers.etag });
  const mutable = await expect(200, 'PUT', '/uri?mutable=true', 'x');
  assert.equal((await send('GET', `/uri/${mutable}`)).headers.etag, undefined);
});

test('stored pages are sandboxed, and names are escaped in headers', async () => {
  const cap = await expect(200, 'PUT', '/uri', '<script></script>');
  const { headers } = await send('GET', `/named/${cap}/a/page.html`);
  assert.equal(headers['content-type'], 'text/html');
  assert.match(headers['content-security-policy'], /^sandbox allow-downloads;/);
  assert.equal(headers['x-content-type-options'], 'nosniff');
  const saved = await send('GET', `/file/${cap}?save=true&filename=${encodeURIComponent('é"\r\n.txt')}`);
  assert.equal(
    saved.headers['content-disposition'],
    `attachment; filename="____.txt"; filename*=UTF-8''%C3%A9%22%0D%0A.txt`,
  );
  await expect(400, 'PUT', `/file/${cap}`, 'x');
});

for (const format of ['SDMF', 'MDMF']) {
  test(`an ${format} file changes in place`, async () => {
    const path = `${await api.directory()}/m`;
    const cap = await expect(201, 'PUT', `${path}?format=${format.toLowerCase()}`, 'one');
    assert.equal(await expect(200, 'PUT', path, 'two two'), cap);
    await expect(200, 'PUT', `${path}?offset=4`, 'three');
    await expect(400, 'PUT', `${path}?offset=10`, 'x');
    await expect(400, 'PUT', `${path}?offset=-1`, 'x');
    await expect(501, 'PUT', path, 'x', { 'content-range': 'bytes 0-0/9' });
    await expect(409, 'POST', path, form({ t: 'upload', replace: 'false' }, 'x'));
    const known = await describe(path);
    assert.deepEqual([known.size, known.format, known.mutable, known.rw_uri], [9, format, true, cap]);
    await expect(400, 'PUT', `/uri/${known.ro_uri}`, 'x');
    assert.equal(await expect(200, 'GET', path), 'two three');
  });
}

test('a form uploads a file, with its fields after it', async () => {
  const directory = await api.directory();
  const done = await send('POST', `${directory}/`, form({ t: 'upload', when_done: '.' }, large, 'é.bin'));
  assert.deepEqual([done.status, done.headers.location], [302, '.']);
  assert.equal(`/uri/${await expect(200, 'GET', `${directory}/é.bin?t=uri`)}`, largePath);
  await expect(400, 'POST', directory, form({ t: 'upload' }, 'x', 'a/b'));
  await expect(400, 'POST', directory, form({ t: 'upload' }));
  const two = form({ t: 'upload' }, 'x');
  two.append('file', new Blob([large]), 'second');
  await expect(413, 'POST', directory, two);
  const cut = '--b\r\nContent-Disposition: form-data; name="file"; filename="cut"\r\n\r\npart of it';
  await expect(400, 'POST', `${directory}?t=upload`, cut, {
    'content-type': 'multipart/form-data; boundary=b',
  });
  await expect(400, 'POST', `${directory}?t=upload`, cut, { 'content-type': 'multipart/form-data' });
  assert.deepEqual(await names(directory), ['é.bin']);
});

test('when_done stays on the gateway', async () => {
  const post = (when_done) => send('POST', '/uri', form({ t: 'upload', when_done }, 'hi'));
  for (const away of [
    'http://a.invalid/',
    '//a.invalid',
    '/\\a.invalid',
    '/\t/a.invalid',
    'javascript:0',
    `${api.url}//a.invalid`,
  ]) {
    assert.equal((await post(away)).status, 400, away);
  }
  assert.equal((await post('/uri/%(uri)s')).headers.location, '/uri/URI%3ALIT%3Anbuq');
  assert.equal((await post(`${api.url}/a b?c`)).headers.location, '/a%20b?c');
});

test('an abandoned upload links nothing', async () => {
  const directory = await api.directory();
  for (const [method, path, type] of [
    ['PUT', '/cut', 'text/plain'],
    ['POST', '?t=upload', 'multipart/form-data; boundary=b'],
  ]) {
    const headers = { 'content-type': type, 'content-length': 9 * MIB, expect: '100-continue' };
    const upload = request(api.url + directory + path, { method, headers }).on('error', () => {});
    await once(upload, 'continue');
    upload.write('--b\r\nContent-Disposition: form-data; name="file"; filename="cut"\r\n\r\n');
    await new Promise((resolve) => upload.write(large, resolve));
    upload.destroy();
    await api.idle();
  }
  assert.deepEqual(await names(directory), []);
});

function serveInstead(t, size, read) {
  t.mock.method(api.grid, 'openImmutable', async () => ({ size, segmentSize: MIB, read }));
}

test('a failure gives 410 at the start of a body, and breaks the connection later', async (t) => {
  let readable = 0;
  serveInstead(t, 9 * MIB, async (offset, length) => {
    if (offset >= readable) throw new NotEnoughSharesError('gone');
    return Buffer.alloc(length);
  });
  await expect(410, 'GET', largePath);
  readable = 8 * MIB;
  await assert.rejects(send('GET', largePath), /terminated/);
});

test('a download waits for its reader, and stops when the reader leaves', async (t) => {
  const signals = [];
  serveInstead(
    t,
    1000 * MIB,
    async (_offset, length, signal) => (signals.push(signal), Buffer.alloc(length)),
  );
  const download = request(api.url + largePath).end();
  await once(download, 'response');
  await expect(200, 'GET', '/uri/URI:LIT:?t=uri');
  download.destroy();
  await api.idle();
  assert.ok(signals.length < 100, `${signals.length} reads`);
  assert.ok(signals.at(-1).aborted);
});

test('no cap reaches an error or the log', async (t) => {
  const cap = largePath.slice('/uri/'.length);
  assert.equal(
    await expect(404, 'GET', `${await api.directory()}/${cap}`),
    'No such child: URI:CHK:<redacted>',
  );
  t.mock.method(api.grid, 'openImmutable', () => Promise.reject(new Error(`bug in ${cap}`)));
  assert.doesNotMatch(await expect(500, 'GET', largePath), /URI/);
  assert.deepEqual(api.warnings.splice(0), ['a web request failed: bug in URI:CHK:<redacted>']);
});

test('JSON is indented by one, whatever its strings hold', () => {
  const text = fc.string({ unit: fc.constantFrom(...'a"\\{}[], :') });
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      text,
      fc.integer(),
      fc.array(tie('value')),
      fc.dictionary(text, tie('value')),
    ),
  }));
  fc.assert(
    fc.property(fc.dictionary(text, value), (object) => {
      assert.equal(jsonIndenter()(formatMetadata(object)), JSON.stringify(object, null, 1));
    }),
    { seed: 1 },
  );
});
