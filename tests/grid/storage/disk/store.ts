import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { toBase32 } from '#grid/encoding/base32.js';
import { DiskServer } from '#grid/storage/disk/disk-server.js';
import { seededBytes } from '../../../support/random.js';
import { scratchDirectory } from '../../../support/scratch.js';
import { testIdentity } from '../../../support/test-grid.js';

export const INDEX = seededBytes(16, 'index');
export const ENABLER = seededBytes(32, 'enabler');
export const ALL = { offset: 0, length: 2 ** 29 };
/** Past the size up to which a share is changed by copying it. */
export const LARGE = 600_000;

export const leaseOf = (client) => ({
  renew: Buffer.alloc(32, client),
  cancel: Buffer.alloc(32, 100 + client),
});

/** A server, and short ways to work on the shares of one storage index. */
export async function openStore({ home = scratchDirectory(), ...options } = {}) {
  const directory = join(home, 'storage');
  const server = await DiskServer.open({ directory, identity: testIdentity('s1'), ...options });
  const bucket = toBase32(INDEX);
  const path = (number = 0) => join(directory, 'shares', bucket.slice(0, 2), bucket, String(number));
  const slot = (updates, rest = {}) =>
    server.updateSlot(INDEX, {
      writeEnabler: ENABLER,
      lease: leaseOf(1),
      reads: [],
      updates: new Map(
        Object.entries(updates).map(([number, update]) => [
          Number(number),
          { tests: [], writes: [], ...update },
        ]),
      ),
      ...rest,
    });
  const allocate = (numbers, size, client = 1) => server.allocate(INDEX, numbers, size, leaseOf(client));
  return {
    server,
    home,
    directory,
    path,
    slot,
    allocate,
    put: async (kind, data, number = 0) =>
      kind === 'mutable'
        ? slot({ [number]: { writes: [{ offset: 0, data }], newLength: data.length } })
        : (await allocate([number], data.length)).writers.get(number).write(0, data),
    read: (kind, number = 0, range = ALL) => server.readShare(kind, INDEX, number, range),
    list: (kind) => server.listShares(kind, INDEX),
    lease: (client) => server.addLease(INDEX, leaseOf(client)),
    raw: (number = 0) => readFileSync(path(number)),
    plant(bytes, number = 0) {
      mkdirSync(dirname(path(number)), { recursive: true });
      writeFileSync(path(number), bytes);
    },
  };
}
