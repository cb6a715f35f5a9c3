// What one client writes, the other reads and changes, and Tahoe-LAFS verifies.
import assert from 'node:assert/strict';
import { parseCap } from '#grid/caps/parse.js';
import { bufferSource } from '#grid/client/byte-source.js';
import { entryCap, linkTo } from '#grid/directory/entry.js';
import { seededBytes } from '../support/random.js';

/** Both clients behind one interface, with caps as text. */
export function pythonSide({ web }) {
  const text = async (...request) => String(await web(...request));
  const link = (cap) => [cap.startsWith('URI:DIR2') ? 'dirnode' : 'filenode', { ro_uri: cap }];
  return {
    put: (format, data) => text('PUT', `/uri?format=${format}`, data),
    get: (cap) => web('GET', `/uri/${cap}`),
    overwrite: (cap, data) => web('PUT', `/uri/${cap}`, data),
    update: (cap, offset, data) => web('PUT', `/uri/${cap}?offset=${offset}`, data),
    mkdir: (format) => text('POST', `/uri?t=mkdir&format=${format}`),
    freeze(children) {
      const links = Object.entries(children).map(([name, cap]) => [name, link(cap)]);
      return text('POST', '/uri?t=mkdir-immutable', JSON.stringify(Object.fromEntries(links)));
    },
    link: (directory, name, cap) => web('PUT', `/uri/${directory}/${encodeURIComponent(name)}?t=uri`, cap),
    unlink: (directory, name) => web('DELETE', `/uri/${directory}/${encodeURIComponent(name)}`),
    async list(cap) {
      const [, { children }] = JSON.parse(await text('GET', `/uri/${cap}?t=json`));
      return Object.fromEntries(
        Object.entries(children).map(([name, [, child]]) => [name, child.rw_uri ?? child.ro_uri]),
      );
    },
  };
}

export function ourSide(grid) {
  const entry = (name, cap) => linkTo(name, parseCap(cap), '{}');
  const change = (directory, name, to) =>
    grid.modifyDirectory(parseCap(directory), () => new Map([[name, to]]));
  return {
    async put(format, data) {
      const source = bufferSource(data);
      return (await (format === 'CHK' ? grid.upload(source) : grid.createMutable(format, source))).reveal();
    },
    async get(cap) {
      const file = await grid[/^URI:(CHK|LIT)/.test(cap) ? 'openImmutable' : 'openMutable'](parseCap(cap));
      return file.read(0, file.size);
    },
    overwrite: (cap, data) => grid.overwriteMutable(parseCap(cap), bufferSource(data)),
    update: (cap, offset, data) => grid.updateMutable(parseCap(cap), offset, bufferSource(data)),
    mkdir: async (format) => (await grid.createDirectory([], { format })).cap.reveal(),
    freeze: async (children) =>
      (
        await grid.createImmutableDirectory(Object.entries(children).map((child) => entry(...child)))
      ).reveal(),
    link: (directory, name, cap) => change(directory, name, entry(name, cap)),
    unlink: (directory, name) => change(directory, name, null),
    async list(cap) {
      const listing = await grid.readDirectory(parseCap(cap));
      return Object.fromEntries(
        [...listing.names()].map((name) => [name, entryCap(listing.get(name)).reveal()]),
      );
    },
  };
}

const readOnly = (cap) => parseCap(cap).readOnly().reveal();
let uniqueFiles = 0;
/** New to the grid, so that no upload finds its shares there already. */
export const freshBytes = (size) =>
  Buffer.concat([Buffer.from(`${++uniqueFiles} `), seededBytes(size)]).subarray(0, size);

const FILES = [
  ['CHK', 0, 'LIT'],
  ['CHK', 55, 'LIT'],
  ['CHK', 56, 'CHK'],
  ['CHK', 2 ** 20 + 1001, 'CHK'],
  ['SDMF', 3000, 'SSK'],
  ['MDMF', 300_000, 'MDMF'],
];

/** Gives a directory that holds one of every kind, and the number of objects in it that have shares. */
export async function exchangeEveryKind(writer, other) {
  const children = {};
  const assertHolds = async (side, cap, data) =>
    assert.ok((await side.get(cap)).equals(data), cap.split(':')[1]);

  for (const [format, size, scheme] of FILES) {
    const data = freshBytes(size);
    const cap = await writer.put(format, data);
    children[`${format} ${size} é☃`] = cap;
    assert.equal(cap.split(':')[1], scheme);
    await assertHolds(other, readOnly(cap), data);
    if (format === 'CHK') continue;
    const patch = Buffer.from('in the middle');
    await other.update(cap, size / 2, patch);
    patch.copy(data, size / 2);
    await assertHolds(writer, cap, data);
    const next = freshBytes(size + 777);
    await other.overwrite(cap, next);
    await assertHolds(writer, readOnly(cap), next);
  }

  const large = Object.values(children).findLast((cap) => cap.startsWith('URI:CHK'));
  for (const [scheme, content] of Object.entries({ 'DIR2-LIT': { a: 'URI:LIT:' }, 'DIR2-CHK': { large } })) {
    children[scheme] = await writer.freeze(content);
    assert.equal(children[scheme].split(':')[1], scheme);
    assert.deepEqual(await other.list(children[scheme]), content);
  }

  for (const [format, scheme] of Object.entries({ MDMF: 'DIR2-MDMF', SDMF: 'DIR2' })) {
    const directory = await writer.mkdir(format);
    assert.equal(directory.split(':')[1], scheme);
    const content = format === 'SDMF' ? { ...children } : { large };
    for (const [name, cap] of Object.entries({ ...content, doomed: large }))
      await writer.link(directory, name, cap);
    assert.deepEqual(await other.list(directory), { ...content, doomed: large });
    await other.unlink(directory, 'doomed');
    await other.link(directory, 'added', large);
    const expected = Object.entries({ ...content, added: large });
    assert.deepEqual(await writer.list(directory), Object.fromEntries(expected));
    assert.deepEqual(
      await other.list(readOnly(directory)),
      Object.fromEntries(expected.map(([name, cap]) => [name, readOnly(cap)])),
    );
    children[scheme] = directory;
  }
  return { root: children.DIR2, stored: Object.values(children).filter((cap) => !cap.includes('LIT:')) };
}
