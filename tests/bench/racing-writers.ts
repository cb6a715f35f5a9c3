// Counts the acknowledged directory changes that are lost when writers race on servers that stall.
// Run: node --import tsx tests/bench/racing-writers.ts [--servers 6 --total 5 --happy 4 --rounds 100 --seed 1]
// The seed fixes the stalls, but not the scheduler. A round that loses a change prints its writes.
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { TahoeError } from '#grid/errors.js';
import { gridClient } from '../support/grid-client.js';
import { seededBytes } from '../support/random.js';
import { testGrid } from '../support/test-grid.js';

const DEFAULTS = { servers: 6, needed: 3, total: 5, happy: 4, writers: 3, names: 4, rounds: 100, seed: 1 };
const TIMING = { patience: 15, deadline: 2000 };
const STALLED_WRITES = 0.25;
const STALLED_READS = 0.1;

const options = Object.fromEntries(Object.keys(DEFAULTS).map((name) => [name, { type: 'string' }]));
const given = Object.entries(parseArgs({ options }).values).map(([name, text]) => [name, Number(text)]);
const { writers, names, rounds, seed, ...shape } = { ...DEFAULTS, ...Object.fromEntries(given) };
const { context, servers, close } = await testGrid(shape);

const versionIn = (bytes) => `${bytes.readBigUInt64BE(1)}.${bytes.toString('hex', 9, 11)}`;

/** A writer's line to a server. As on a network, a request that was given up on still arrives. */
function lineTo({ disk }, writer, { random, log, underWay }) {
  const delay = (odds) => sleep(random() < odds ? TIMING.patience * (1 + 6 * random()) : 2 * random());
  async function write(index, request) {
    await delay(STALLED_WRITES);
    const result = await disk.updateSlot(index, request);
    const writes = [...request.updates].flatMap(([number, { tests, writes }]) => {
      if (writes.length > 0) return `#${number}=${versionIn(writes[0].data)}`;
      return tests[0].specimen.length > 0 && request.updates.get(number).newLength === 0
        ? `#${number}=none`
        : [];
    });
    if (result.success) log.push(`${writer} writes ${disk.identity.nickname} ${writes.join(' ')}`);
    await delay(STALLED_READS);
    return result;
  }
  return {
    identity: disk.identity,
    status: () => disk.status(),
    listShares: (kind, index) => delay(STALLED_READS).then(() => disk.listShares(kind, index)),
    readShare: (kind, index, number, range) => disk.readShare(kind, index, number, range),
    reportCorruption: (...args) => disk.reportCorruption(...args),
    updateSlot: (index, request) => underWay[underWay.push(write(index, request)) - 1],
  };
}

async function addNames(cap, writer, round) {
  const lines = servers.map((server) => lineTo(server, writer, round));
  const grid = await gridClient({ ...context, servers: () => lines }, { timing: TIMING });
  let known;
  for (let count = 0; count < names; count++) {
    const name = `${writer}${count}`;
    const decide = (newest) => {
      round.log.push(`${writer} builds on ${newest.version.sequence}: ${[...newest.names()].join(' ')}`);
      return new Map(
        newest.get(name) ? [] : [[name, { name, readCap: 'URI:LIT:', writeCap: '', metadata: '{}' }]],
      );
    };
    try {
      known = await grid.modifyDirectory(cap, decide, { known });
      round.acknowledged.push(name);
      round.log.push(`${writer} is told that ${name} is stored, in ${known.version.sequence}`);
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
      round.log.push(`${writer} fails: ${error.message}`);
    }
  }
  await grid.close();
}

const judge = await gridClient(context);
const totals = { rounds, acknowledged: 0, refused: 0, lost: 0, unreadable: 0 };
for (let number = seed; number < seed + rounds; number++) {
  const bytes = seededBytes(2 ** 16, number);
  let drawn = 0;
  const round = {
    random: () => bytes[drawn++ % bytes.length] / 256,
    log: [],
    underWay: [],
    acknowledged: [],
  };
  const { cap } = await judge.createDirectory([]);
  await Promise.all(
    Array.from({ length: writers }, (_, index) => addNames(cap, String.fromCharCode(65 + index), round)),
  );
  await Promise.all(round.underWay);
  const listing = await judge.readDirectory(cap).catch((error) => void round.log.push(error.message));
  const lost = listing ? round.acknowledged.filter((name) => !listing.get(name)) : [];
  totals.acknowledged += round.acknowledged.length;
  totals.refused += writers * names - round.acknowledged.length;
  totals.lost += lost.length;
  if (!listing) totals.unreadable++;
  if (!listing || lost.length > 0)
    console.log(`seed ${number} lost ${listing ? lost : 'all'}:\n  ${round.log.join('\n  ')}`);
}
console.log(JSON.stringify(totals));
await judge.close().then(close);
if (totals.lost + totals.unreadable > 0) process.exitCode = 1;
