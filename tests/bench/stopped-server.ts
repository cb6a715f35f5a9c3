// Cold reads at 3-of-10 from ten storage processes over HTTPS, with all up and with one stopped by SIGSTOP.
// Run: UV_THREADPOOL_SIZE=32 node --import tsx tests/bench/stopped-server.ts [ROUNDS]
import assert from 'node:assert/strict';
import { bufferSource } from '#grid/client/byte-source.js';
import { entryCap, linkTo } from '#grid/directory/entry.js';
import { openNode } from '#grid/node/open.js';
import { until } from '../support/cli.js';
import { gridClient } from '../support/grid-client.js';
import { networkGrid } from '../support/network-grid.js';
import { seededBytes } from '../support/random.js';

const SERVERS = 10;
const TARGET = 2;
const rounds = Number(process.argv[2] ?? 9);
assert.ok(Number.isInteger(rounds) && rounds > 0, 'ROUNDS must be a whole number above 0');

const network = networkGrid({ needed: 3, happy: 7, total: SERVERS });
const introducer = await network.introducer('ours');
const servers = new Map();
for (let number = 0; number < SERVERS; number++) {
  servers.set(`s${number}`, await network.server('ours', [introducer], `s${number}`));
}
const { directory } = await network.createClient('ours', [introducer]);

/** A new client: it has cached nothing, and knows nothing of any server's speed. */
async function withClient(work) {
  const { context, close } = await openNode(directory, { warn: () => undefined });
  const grid = await gridClient(context);
  try {
    await until(() => context.servers().filter((server) => server.status().connected).length === SERVERS);
    return await work(grid, context);
  } finally {
    await grid.close().then(close);
  }
}

const [large, small] = [seededBytes(64 * 2 ** 20), seededBytes(10_000)];
const [largeCap, folderCap] = await withClient(async (grid) => {
  const link = linkTo('small', await grid.upload(bufferSource(small)), '{}');
  return [await grid.upload(bufferSource(large)), (await grid.createDirectory([link])).cap];
});

/** Each read calls `stop` at the moment when the server is to stop. */
const READS = {
  '64 MiB file': [
    large,
    async (grid, stop) => {
      stop();
      return (await grid.openImmutable(largeCap)).read(0, large.length);
    },
  ],
  '64 MiB file, stop after 8 MiB': [
    large.subarray(2 ** 23),
    async (grid, stop) => {
      const file = await grid.openImmutable(largeCap);
      await file.read(0, 2 ** 23);
      stop();
      return file.read(2 ** 23, large.length);
    },
  ],
  'directory and 10 kB file': [
    small,
    async (grid, stop) => {
      stop();
      const entry = (await grid.readDirectory(folderCap)).get('small');
      return (await grid.openImmutable(entryCap(entry))).read(0, small.length);
    },
  ],
};

/** The server that sent the most bytes of immutable shares, if any did. */
const busiestOf = (sent) => [...sent].sort(([, a], [, b]) => b - a)[0]?.[0];

/** Stops the server that this read has used most so far, or else `usual`. Without `usual`, stops none. */
function timeRead([expected, read], usual) {
  return withClient(async (grid, context) => {
    const sent = new Map();
    for (const server of context.servers()) {
      const node = servers.get(server.identity.nickname);
      const readShare = server.readShare.bind(server);
      server.readShare = async (kind, ...rest) => {
        const bytes = await readShare(kind, ...rest);
        if (kind === 'immutable') sent.set(node, (sent.get(node) ?? 0) + bytes.length);
        return bytes;
      };
    }
    let stopped;
    const started = performance.now();
    try {
      const bytes = await read(grid, () => {
        stopped = usual && (busiestOf(sent) ?? usual);
        if (stopped) process.kill(stopped.pid(), 'SIGSTOP');
      });
      const time = performance.now() - started;
      assert.ok(bytes.equals(expected));
      return { time, busiest: busiestOf(sent) };
    } finally {
      if (stopped) process.kill(stopped.pid(), 'SIGCONT');
    }
  });
}

const median = (times) => times.toSorted((a, b) => a - b)[times.length >> 1];

for (const [name, read] of Object.entries(READS)) {
  // The first run starts worker threads and compiles code.
  await timeRead(read);
  const [up, stopped] = [[], []];
  for (let round = 0; round < rounds; round++) {
    const { time, busiest } = await timeRead(read);
    up.push(time);
    stopped.push((await timeRead(read, busiest)).time);
  }
  const ratio = median(stopped) / median(up);
  console.log(
    `${name}: ${median(up).toFixed(0)} ms with all up, ${median(stopped).toFixed(0)} ms with one stopped ` +
      `(slowest ${Math.max(...stopped).toFixed(0)}), ratio ${ratio.toFixed(2)}`,
  );
  if (ratio > TARGET) process.exitCode = 1;
}
await network.close();
