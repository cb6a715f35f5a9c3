import assert from 'node:assert/strict';
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { openDrive } from '#fs/core/drive.js';
import { bufferSource } from '#grid/client/byte-source.js';
import { linkTo } from '#grid/directory/entry.js';
import {
  ALL_BYTES,
  SYNCED_BYTES,
  digest,
  interceptingWrites,
  watchingDisk,
  writeTree,
} from '../../support/disk-faults.js';
import { gridClient } from '../../support/grid-client.js';
import { scratchDirectory } from '../../support/scratch.js';
import { coreTree, textsOf } from '../../support/trees.js';
import { History } from './history.js';
import { memoryGrid } from './memory-grid.js';
import { stoppedClock, userOf } from './user.js';

const FOREIGN = { name: 'foreign', readCap: 'URI:FUTURE:abc', writeCap: '', metadata: '{"theirs": [1]}' };

const middle = (written, synced) => (written.length + synced.length) >> 1;
const torn = (written, synced) => written.subarray(0, middle(written, synced));
const holed = (written, synced) => Buffer.from(written).fill(0, synced.length, middle(written, synced));
const forJournal = (journal, data) => (written, synced, name) =>
  (name.endsWith('.data') ? data : journal)(written, synced);

/** Whether names that were not synced stay, and which bytes do. */
const POWER_LOSSES = {
  'all that was not synced lost': [false, SYNCED_BYTES],
  'unsynced bytes lost': [true, SYNCED_BYTES],
  'a whole journal without its data': [true, forJournal(ALL_BYTES, SYNCED_BYTES)],
  'a torn journal': [true, forJournal(torn, ALL_BYTES)],
  'zeros in what was not synced': [true, holed],
};

async function start(context, root, directory = scratchDirectory()) {
  // The writer that left a publish unfinished is dead, so there is no use in waiting for it.
  const grid = await gridClient(context, { stateDirectory: directory, timing: { patience: 1 } });
  const machine = { grid, spoolDirectory: join(directory, 'spool'), warnings: [] };
  machine.drive = await openDrive({
    grid,
    spoolDirectory: machine.spoolDirectory,
    cacheDirectory: join(directory, 'cache'),
    secret: context.leaseSecret,
    warn: (message) => machine.warnings.push(message),
  });
  machine.close = () => machine.drive.close().then(grid.close);
  machine.filesystem = await machine.drive.volume(root);
  return machine;
}

function textsOn(machine) {
  const tree = coreTree(machine);
  return textsOf({
    ...tree,
    list: async (path) => (await tree.list(path)).filter((name) => name !== FOREIGN.name),
  });
}

/** A root with an entry from the future, and with mutable files, which the drive itself never makes. */
async function makeRoot(servers, history, mutableFiles) {
  const grid = await gridClient(servers.context);
  const entries = [FOREIGN];
  for (const [name, [format, text]] of Object.entries(mutableFiles)) {
    entries.push(linkTo(name, await grid.createMutable(format, bufferSource(Buffer.from(text))), '{}'));
    history.put(name, text);
  }
  history.returned();
  history.synced(history.moment);
  const { cap } = await grid.createDirectory(entries);
  await grid.close();
  return cap;
}

/** Runs a workload once, and returns each distinct state that a crash at any of its steps could leave. */
async function record(servers, root, history, { setUp, workload }) {
  const directory = scratchDirectory();
  const machine = await start(servers.context, root, directory);
  const states = new Map();
  let isRecording = false;
  let requests = 0;
  function capture(disk) {
    if (!isRecording) return;
    const add = (kind, files) => {
      const key = `${kind === 'kill -9'} ${requests} ${digest(files.get('spool'))}`;
      // A later moment with the same state has promised more.
      states.set(key, { kind, files, shares: servers.shares, moment: history.moment });
    };
    add('kill -9', disk.image(true, ALL_BYTES));
    for (const [kind, loss] of Object.entries(POWER_LOSSES)) add(`power loss, ${kind}`, disk.image(...loss));
  }
  function unrecorded(action) {
    isRecording = false;
    action();
    isRecording = true;
  }
  const clock = stoppedClock();
  const user = userOf(machine, servers, history, { clock, unrecorded });
  try {
    await setUp?.(user);
    await user.sync();
    await watchingDisk(directory, capture, async (disk) => {
      servers.onChange = () => {
        requests++;
        capture(disk);
      };
      history.onPromise = () => capture(disk);
      isRecording = true;
      await workload(user);
      await user.sync();
      isRecording = false;
    });
  } finally {
    isRecording = false;
    clock.restore();
    await machine.close();
  }
  return [...states.values()];
}

/** What a second client with an empty cache sees. It fails if any directory or file cannot be read. */
async function readGrid(encoding, root, shares) {
  const machine = await start(memoryGrid(encoding, shares).context, root);
  try {
    assert.deepEqual({ ...(await machine.grid.readDirectory(root)).get(FOREIGN.name) }, FOREIGN);
    return await textsOn(machine);
  } finally {
    await machine.close();
  }
}

/** Starts the drive from a crash, and lets it finish what was pending. */
async function recover(encoding, root, { files, shares }) {
  const directory = scratchDirectory();
  writeTree(files, directory);
  const servers = memoryGrid(encoding, shares);
  const machine = await start(servers.context, root, directory);
  let texts;
  try {
    texts = await textsOn(machine);
    await machine.drive.sync(AbortSignal.timeout(60_000));
    assert.deepEqual(await textsOn(machine), texts, 'the write-back changed what the drive shows');
  } finally {
    await machine.close();
  }
  assert.deepEqual(
    readdirSync(machine.spoolDirectory).filter((name) => name !== 'damaged'),
    ['journal'],
  );
  rmSync(directory, { recursive: true });
  return { texts, shares: servers.shares, warnings: machine.warnings };
}

/** Crashes a workload before each of its disk operations and after each request that changes a server. */
export async function checkCrashPoints({
  encoding = { needed: 2, total: 3 },
  mutableFiles = {},
  ...scenario
}) {
  const history = new History();
  const servers = memoryGrid(encoding);
  const root = await makeRoot(servers, history, mutableFiles);
  const states = await record(servers, root, history, scenario);
  const seen = new Map();
  const onGrid = async (shares) =>
    seen.get(shares) ?? seen.set(shares, await readGrid(encoding, root, shares)).get(shares);

  async function check(state) {
    history.checkGrid(await onGrid(state.shares), state.moment);
    const { texts, shares, warnings } = await recover(encoding, root, state);
    if (state.kind === 'kill -9') {
      history.checkAfterKill(texts, state.moment);
      assert.deepEqual(warnings, []);
    } else history.checkAfterPowerLoss(texts, state.moment);
    assert.deepEqual(await onGrid(shares), texts, 'a second client sees something else');
  }
  // These copies need not outlive a real power loss, and syncing them would take most of the time.
  const withoutSyncs = (name, proceed) => (name.endsWith('sync') ? undefined : proceed());
  await interceptingWrites(withoutSyncs, async () => {
    for (const state of states) {
      await check(state).catch((cause) => {
        throw new Error(`after ${state.kind}, at ${JSON.stringify(state.moment)}`, { cause });
      });
    }
  });
  const kills = states.filter(({ kind }) => kind === 'kill -9').length;
  return { kills, powerLosses: states.length - kills };
}
