// Servers whose whole state can be copied at no cost. Each request is atomic, as the disk server's own
// crash tests show it to be there.
import { seededBytes } from '../../support/random.js';
import { testIdentity } from '../../support/test-grid.js';

const NOTHING = Buffer.alloc(0);

function slice(share = NOTHING, { offset, length }) {
  return Buffer.from(share.subarray(offset, offset + length));
}

function written(share = NOTHING, { writes, newLength }) {
  const result = Buffer.alloc(Math.max(share.length, ...writes.map((one) => one.offset + one.data.length)));
  share.copy(result);
  for (const { offset, data } of writes) result.set(data, offset);
  return result.subarray(0, newLength);
}

function memoryServer(grid, nickname) {
  const keyOf = (index) => `${nickname} ${index.toString('hex')}`;
  const held = (index) => grid.shares.get(keyOf(index)) ?? new Map();
  function store(index, shares) {
    const kept = [...new Map([...held(index), ...shares])].filter(([, share]) => share.length > 0);
    grid.shares = new Map(grid.shares).set(keyOf(index), new Map(kept));
    grid.onChange();
  }
  function writer(index, number, size) {
    const share = Buffer.alloc(size);
    let missing = size;
    return {
      async write(offset, data) {
        share.set(data, offset);
        if ((missing -= data.length) === 0) store(index, [[number, share]]);
      },
      abort: async () => undefined,
    };
  }
  return {
    identity: testIdentity(nickname),
    status: () => ({ connected: true }),
    space: async () => ({ available: 2 ** 40 }),
    listShares: async (_, index) => [...held(index).keys()],
    readShare: async (_, index, number, range) => slice(held(index).get(number), range),
    addLease: async () => undefined,
    reportCorruption: async () => undefined,
    async allocate(index, numbers, size) {
      await grid.gate('allocate');
      const wanted = numbers.filter((number) => !held(index).has(number));
      const writers = new Map(wanted.map((number) => [number, writer(index, number, size)]));
      return { alreadyHave: [...held(index).keys()], writers };
    },
    async updateSlot(index, { updates, reads: ranges }) {
      await grid.gate('updateSlot');
      const shares = held(index);
      const reads = new Map([...shares].map(([n, share]) => [n, ranges.map((range) => slice(share, range))]));
      const success = [...updates].every(([number, { tests }]) =>
        tests.every((test) => slice(shares.get(number), test).equals(test.specimen)),
      );
      if (success)
        store(
          index,
          [...updates].map(([n, update]) => [n, written(shares.get(n), update)]),
        );
      return { success, reads };
    },
  };
}

/** `shares` is replaced, never changed, at each write. `gate(method)` can hold up the requests that write. */
export function memoryGrid({ needed, total }, shares = new Map()) {
  const grid = { shares, onChange: () => undefined, gate: () => undefined };
  const servers = Array.from({ length: total }, (_, index) => memoryServer(grid, `s${index + 1}`));
  grid.context = {
    servers: () => [...servers],
    preferredServers: new Set(),
    encoding: { needed, total, happy: total, maxSegmentSize: 2 ** 20 },
    convergenceSecret: seededBytes(32, 'convergence'),
    leaseSecret: seededBytes(32, 'lease'),
  };
  return grid;
}
