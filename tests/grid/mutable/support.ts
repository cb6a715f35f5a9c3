import { readFileSync, writeFileSync } from 'node:fs';
import { bufferSource } from '#grid/client/byte-source.js';
import { gridClient, testClient } from '../../support/grid-client.js';

export const FORMATS = ['SDMF', 'MDMF'];
/** Of MDMF at k = 3. */
export const SEGMENT = 131_073;

/** A grid and its client, which close with the test. */
export async function clientFor(t, gridOptions, clientOptions) {
  const client = await testClient(gridOptions, clientOptions);
  t.after(() => client.close());
  return client;
}

/** A client that has seen nothing yet, and that the hooks and faults of the servers do not reach. */
export function stranger({ context, servers }, options) {
  return gridClient({ ...context, servers: () => servers.map(({ disk }) => disk) }, options);
}

export async function contentOf(grid, cap) {
  const file = await grid.openMutable(cap);
  return file.read(0, file.size);
}

export const create = (grid, format, data) => grid.createMutable(format, bufferSource(data));

export const addName = (grid, cap, name) =>
  grid.modifyDirectory(cap, () => new Map([[name, { name, readCap: '', writeCap: '', metadata: '{}' }]]));

export const sharesOf = (client, cap) =>
  client.shareFiles(cap.verifier().storageIndex).sort((a, b) => a.shareNumber - b.shareNumber);

/** Returns a function that puts the shares back as they are now. */
export function snapshot(shares) {
  const saved = shares.map(({ path }) => [path, readFileSync(path)]);
  return () => saved.forEach(([path, bytes]) => writeFileSync(path, bytes));
}

export function shareData({ server, shareNumber }, cap) {
  const range = { offset: 0, length: 2 ** 20 };
  return server.disk.readShare('mutable', cap.verifier().storageIndex, shareNumber, range);
}
