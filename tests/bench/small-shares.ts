// Small shares a second, on five stores that share one disk.
// Run: UV_THREADPOOL_SIZE=32 node --import tsx tests/bench/small-shares.ts
import pLimit from 'p-limit';
import { seededBytes } from '../support/random.js';
import { testGrid } from '../support/test-grid.js';

const FILES = 600;
const FILES_AT_ONCE = 16;

const grid = await testGrid();
const data = seededBytes(2000);
const secret = seededBytes(32);
const lease = { renew: secret, cancel: secret };

async function measure(name, kind, act) {
  const indexes = Array.from({ length: FILES }, (_, file) => seededBytes(16, `${kind} ${file}`));
  const [start, cpu] = [performance.now(), process.cpuUsage()];
  await pLimit(FILES_AT_ONCE).map(indexes, (index) =>
    Promise.all(grid.servers.map(({ disk }, number) => act(disk, index, number))),
  );
  const shares = FILES * grid.servers.length;
  const { user, system } = process.cpuUsage(cpu);
  const rate = Math.round((shares * 1000) / (performance.now() - start));
  console.log(`${name}: ${rate} shares/s, ${Math.round((user + system) / shares)} µs of CPU each`);
}

function writeSlot(disk, index, number) {
  const updates = new Map([[number, { tests: [], writes: [{ offset: 0, data }] }]]);
  return disk.updateSlot(index, { writeEnabler: secret, lease, updates, reads: [] });
}

await measure('upload immutable', 'immutable', async (disk, index, number) => {
  const { writers } = await disk.allocate(index, [number], data.length, lease);
  await writers.get(number).write(0, data);
});
await measure('read immutable', 'immutable', (disk, index, number) =>
  disk.readShare('immutable', index, number, { offset: 0, length: data.length }),
);
await measure('create mutable', 'mutable', writeSlot);
await measure('rewrite mutable', 'mutable', writeSlot);
await grid.close();
