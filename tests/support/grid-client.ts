import { openGrid } from '#grid/client/grid-client.js';
import { keyFromPrimes, randomPrime } from '#grid/crypto/rsa.js';
import { scratchDirectory } from './scratch.js';
import { testGrid } from './test-grid.js';

const primes = [];
const pairs = [];

/** A key that this process has not used. Keys share primes, so twenty primes make 190: quick, and insecure. */
export async function quickKey() {
  for (;;) {
    const key = pairs.length > 0 && keyFromPrimes(...pairs.pop());
    if (key) return key;
    if (pairs.length > 0) continue;
    const prime = await randomPrime();
    pairs.push(...primes.map((other) => [prime, other]));
    primes.push(prime);
  }
}

/** A `Grid` over a context, with a state directory of its own. Its `warnings` lists what it warned of. */
export async function gridClient(context, options = {}) {
  const warnings = [];
  const grid = await openGrid(context, {
    stateDirectory: scratchDirectory(),
    warn: (message) => warnings.push(message),
    keyPool: { size: 0, generate: quickKey },
    ...options,
  });
  return Object.assign(grid, { warnings });
}

/** What `testGrid(gridOptions)` returns, and a client of it as `grid`. `close` closes both. */
export async function testClient(gridOptions = {}, clientOptions = {}) {
  const stores = await testGrid(gridOptions);
  const grid = await gridClient(stores.context, clientOptions);
  return { ...stores, grid, close: () => grid.close().then(stores.close) };
}
