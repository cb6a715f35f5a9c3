import { bufferSource } from '#grid/client/byte-source.js';
import { openImmutable } from '#grid/immutable/download.js';
import { uploadImmutable } from '#grid/immutable/upload.js';
import { seededBytes } from '../../support/random.js';
import { testGrid } from '../../support/test-grid.js';

/** For tests that count requests, which a hedge on a loaded machine would add to. */
export const UNHURRIED = { patience: { hedge: 60_000, replace: 60_000, forgo: 60_000 } };

export const never = () => new Promise(() => undefined);

export const upload = (grid, data, options = UNHURRIED) =>
  uploadImmutable(grid.context, bufferSource(data), options);

export async function download(grid, cap, options = UNHURRIED) {
  const file = await openImmutable(grid.context, cap, options);
  return file.read(0, file.size);
}

/** A grid that closes with the test. */
export async function gridFor(t, options) {
  const grid = await testGrid(options);
  t.after(() => grid.close());
  return grid;
}

/** A grid that holds one file, with its shares by number. */
export async function storedFile(t, size, options) {
  const grid = await gridFor(t, options);
  const data = seededBytes(size);
  const cap = await upload(grid, data);
  grid.clearCalls();
  const shares = grid.shareFiles().sort((a, b) => a.shareNumber - b.shareNumber);
  return { grid, data, cap, shares };
}

/** A server that says it has every share, so that an upload only computes the cap. */
export function allKnowingContext(encoding, convergenceSecret) {
  const alreadyHave = Array.from({ length: encoding.total }, (_, share) => share);
  const server = {
    identity: { id: 'all', nickname: 'all', permutationSeed: Buffer.alloc(32), tubId: Buffer.alloc(20) },
    status: () => ({ connected: true }),
    allocate: async () => ({ alreadyHave, writers: new Map() }),
  };
  return {
    servers: () => [server],
    preferredServers: new Set(),
    encoding: { happy: 1, ...encoding },
    convergenceSecret,
    leaseSecret: Buffer.alloc(32),
  };
}
