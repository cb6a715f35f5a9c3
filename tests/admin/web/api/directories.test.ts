import assert from 'node:assert/strict';
import { constants } from 'node:fs';
import { after, test } from 'node:test';
import { readAttributes, writeAttributes } from '#fs/tree/edge-metadata.js';
import { parseCap } from '#grid/caps/parse.js';
import { setLinks } from '#grid/directory/links.js';
import { UnhappyError } from '#grid/errors.js';
import { testApi } from './support.js';

const api = await testApi();
after(() => api.close());
const { send, expect, describe, names, grid } = api;
const modifyDirectory = grid.modifyDirectory;
const HI = 'URI:LIT:nbuq';
const capOf = (path) => path.slice('/uri/'.length);
const child = (properties) => ['filenode', properties];
const setChildren = (path, children, status = 200, query = '') =>
  expect(status, 'POST', `${path}?t=set_children${query}`, JSON.stringify(children));

test('PUT makes parents, obeys replace= and keeps the time of the first link', async () => {
  const root = await api.directory();
  const path = `${root}/a/b/e\u0301`;
  await expect(201, 'PUT', path, 'one');
  const first = (await describe(path)).metadata.tahoe;
  await expect(409, 'PUT', `${path}?replace=false`, 'two');
  await expect(400, 'PUT', `${path}?replace=perhaps`, 'two');
  assert.equal(await expect(200, 'PUT', `${root}/a/b/é?replace=only-files`, 'hi'), HI);
  const { metadata, ...known } = await describe(path);
  assert.deepEqual(known, { mutable: false, ro_uri: HI, format: 'CHK', size: 2 });
  assert.equal(metadata.tahoe.linkcrtime, first.linkcrtime);
  assert.ok(metadata.tahoe.linkmotime > first.linkmotime);

  await expect(409, 'PUT', `${root}/a?t=uri&replace=only-files`, HI);
  await expect(400, 'PUT', `${root}/a`, 'x');
  await expect(409, 'PUT', `${path}/below`, 'x');
  await expect(400, 'GET', `${path}/below`);
  await expect(400, 'GET', `${root}//a`);
  await expect(400, 'PUT', `${root}/%ff`, 'x');
  await expect(404, 'POST', `${root}/absent/?t=unlink&name=x`);
  assert.equal(await expect(200, 'DELETE', path), HI);
  assert.equal(await expect(404, 'DELETE', path), 'No such child: e\u0301');
  assert.deepEqual(await names(root), ['a']);
});

test('a read cap changes nothing, and shows no write cap', async () => {
  const root = await api.directory();
  await expect(200, 'POST', `${root}/sub?t=mkdir`);
  const view = `/uri/${await expect(200, 'GET', `${root}?t=readonly-uri`)}`;
  assert.doesNotMatch(await expect(200, 'GET', `${view}?t=json`), /rw_uri|URI:DIR2:/);
  await expect(403, 'PUT', `${view}/sub/x`, 'x');
  await expect(403, 'DELETE', `${view}/sub`);
  await expect(403, 'POST', `${view}?t=relink&from_name=sub&to_dir=${capOf(await api.directory())}`);
});

test('children keep their metadata and unknown caps, and no-write takes the write cap', async () => {
  const [root, other] = [await api.directory(), capOf(await api.directory())];
  const body = `{"__proto__": ["filenode", {"ro_uri": "${HI}", "metadata": {"n": 123456789012345678901}}]}`;
  await expect(200, 'POST', `${root}?t=set_children`, body, {
    'content-type': 'application/x-www-form-urlencoded',
  });
  await setChildren(root, {
    future: child({ rw_uri: 'x:write', ro_uri: 'x:read' }),
    locked: child({ rw_uri: other, metadata: { 'no-write': true, tahoe: { linkcrtime: 1 } } }),
    slot: child({ ro_uri: other }),
  });
  const text = await expect(200, 'GET', `${root}?t=json`);
  assert.match(text, /"n": 123456789012345678901/);
  assert.ok(!text.includes(other));
  const { future, locked } = JSON.parse(text)[1].children;
  assert.deepEqual([future[0], future[1].rw_uri, future[1].ro_uri], ['unknown', 'x:write', 'ro.x:read']);
  assert.notEqual(locked[1].metadata.tahoe.linkcrtime, 1);

  await setChildren(
    root,
    { fresh: child({ ro_uri: HI }), slot: child({ ro_uri: HI }) },
    409,
    '&replace=false',
  );
  for (const bad of [
    [],
    { a: 1 },
    { a: child({}) },
    { a: child({ rw_uri: 'x:write' }) },
    { '\ud800': child({ ro_uri: HI }) },
  ]) {
    await setChildren(root, bad, 400);
  }
  assert.deepEqual(await names(root), ['__proto__', 'future', 'locked', 'slot']);
});

test('directories are made with children, mutable or not', async () => {
  const root = await api.directory();
  const children = JSON.stringify({ hi: child({ ro_uri: HI, metadata: { a: 1 } }) });
  assert.match(
    await expect(200, 'POST', `${root}/m?t=mkdir-with-children&format=mdmf`, children),
    /^URI:DIR2-MDMF:/,
  );
  await expect(409, 'POST', `${root}/m?t=mkdir-with-children`, children);
  assert.match(await expect(200, 'POST', `${root}?t=mkdir-immutable&name=i`, children), /^URI:DIR2-LIT:/);
  assert.deepEqual((await describe(`${root}/i/hi`)).metadata, { a: 1 });
  const mutable = JSON.stringify({ root: child({ rw_uri: capOf(root) }) });
  assert.match(await expect(400, 'POST', '/uri?t=mkdir-immutable', mutable), /^MustBeDeepImmutableError/);
  await expect(400, 'POST', '/uri?t=mkdir', children);
  const { status, headers } = await send('POST', '/uri?t=mkdir&redirect_to_result=true');
  assert.equal(status, 303);
  assert.deepEqual(await names(`/${headers.location}`), []);
});

test('a move never loses what it moves', async (t) => {
  const [from, to] = [await api.directory(), await api.directory()];
  const move = (status, query) => expect(status, 'POST', `${from}?t=relink&${query}`);
  await expect(201, 'PUT', `${from}/d/e/f`, 'x');
  await setChildren(from, { a: child({ ro_uri: HI, metadata: { kept: true } }) });
  await move(200, `from_name=a&to_dir=${capOf(from)}`);
  await move(400, `from_name=d&to_dir=${capOf(from)}/d/e`);
  await move(409, 'from_name=a&to_name=d&replace=only-files');
  await move(404, 'from_name=absent&to_name=d');
  await expect(200, 'POST', from, new URLSearchParams({ t: 'rename', from_name: 'a', to_name: 'b c' }));

  let meddle = () => Promise.reject(new UnhappyError('no servers'));
  t.mock.method(grid, 'modifyDirectory', async (cap, ...rest) => {
    if (cap.reveal() === capOf(to)) await meddle();
    return modifyDirectory(cap, ...rest);
  });
  await move(503, `from_name=b+c&to_dir=${capOf(to)}`);
  meddle = () => expect(200, 'PUT', `${from}/b c`, 'newer');
  await move(200, `from_name=b+c&to_dir=${capOf(to)}`);
  assert.equal(await expect(200, 'GET', `${from}/b c`), 'newer');
  assert.equal((await describe(`${to}/b c`)).metadata.kept, true);
  meddle = () => {};
  await move(200, `from_name=d&to_dir=${capOf(to)}`);
  assert.deepEqual([await names(from), await names(to)], [['b c'], ['b c', 'd']]);
});

test('edits that wait share a publish, and each has its own outcome', async (t) => {
  const root = await api.directory();
  const publishes = t.mock.method(grid, 'modifyDirectory');
  const add = (name) =>
    setLinks(grid, parseCap(capOf(root)), [{ name, readCap: HI, writeCap: '' }], { replace: false });
  const wanted = Array.from({ length: 50 }, (_, index) => `n${index}`);
  const outcomes = await Promise.allSettled([...wanted, 'n0', 'n1'].map(add));
  assert.deepEqual(
    outcomes.map(({ status }) => status),
    [...wanted.map(() => 'fulfilled'), 'rejected', 'rejected'],
  );
  assert.equal(publishes.mock.callCount(), 3);
  await Promise.all(wanted.slice(0, 12).map((name) => expect(201, 'PUT', `${root}/new/${name}`, name)));
  assert.deepEqual([(await names(root)).length, (await names(`${root}/new`)).length], [51, 12]);
});

test('an edit that is asked again after it was stored still succeeds', async (t) => {
  const root = await api.directory();
  t.mock.method(grid, 'modifyDirectory', async (cap, decide) => {
    await modifyDirectory(cap, decide);
    return modifyDirectory(cap, decide);
  });
  await expect(201, 'PUT', `${root}/a?replace=false`, 'x');
  await expect(200, 'POST', `${root}?t=rename&from_name=a&to_name=b&replace=false`);
  assert.deepEqual(await names(root), ['b']);
  await expect(200, 'DELETE', `${root}/b`);
  assert.deepEqual(await names(root), []);
});

test("replacing the drive's files leaves no stale type or time", async () => {
  const root = await api.directory();
  const mutable = parseCap(await expect(200, 'PUT', '/uri?format=SDMF', 'old'));
  const { S_IFREG, S_IFLNK } = constants;
  for (const [name, cap, mode, modeAfter] of [
    ['file', parseCap(HI), S_IFREG | 0o750, S_IFREG | 0o750],
    ['link', parseCap(HI), S_IFLNK | 0o777, undefined],
    ['mutable', mutable, S_IFREG | 0o600, S_IFREG | 0o600],
  ]) {
    const metadata = writeAttributes({ theirs: 1 }, { mode, mtime: 5n }, cap.readOnly().reveal());
    await setChildren(root, { [name]: child({ rw_uri: cap.reveal(), metadata }) });
    await expect(200, 'PUT', `${root}/${name}`, 'new');
    const now = await describe(`${root}/${name}`);
    const attributes = readAttributes(now.metadata, name, now.ro_uri);
    assert.deepEqual([attributes.mode, now.metadata.mtime, now.metadata.theirs], [modeAfter, undefined, 1]);
    assert.ok(attributes.mtime > 10n ** 18n, name);
  }
});
