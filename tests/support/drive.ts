import { join } from 'node:path';
import { openDrive } from '#fs/core/drive.js';
import { gridClient } from './grid-client.js';
import { scratchDirectory } from './scratch.js';
import { testGrid } from './test-grid.js';

export const OWNER = { uid: process.getuid(), gid: process.getgid() };

/**
 * One machine's drive over a test grid. `restart` closes it and opens it again from the same spool and cache,
 * and replaces `drive` and `filesystem`.
 */
export async function driveOn(stores, root, { volume = {}, ...options } = {}) {
  const directory = scratchDirectory();
  const grid = await gridClient(stores.context);
  const machine = {
    grid,
    root: root ?? (await grid.createDirectory([])).cap,
    warnings: [],
    spoolDirectory: join(directory, 'spool'),
    cacheDirectory: join(directory, 'cache'),
    async open() {
      const { spoolDirectory, cacheDirectory } = machine;
      const secret = stores.context.leaseSecret;
      const warn = (message) => machine.warnings.push(message);
      machine.drive = await openDrive({ grid, spoolDirectory, cacheDirectory, secret, warn, ...options });
      machine.filesystem = await machine.drive.volume(machine.root, volume);
    },
    async restart() {
      await machine.drive.close();
      await machine.open();
    },
    async close() {
      await machine.drive.close();
      await grid.close();
    },
  };
  await machine.open();
  return machine;
}

/** An empty drive on five new servers. `another` gives a second machine on the same root. All end with the test. */
export async function testDrive(t, options = {}) {
  const stores = await testGrid({ servers: 5, needed: 3, total: 5, happy: 5 });
  const machines = [];
  async function another(otherOptions = {}) {
    machines.push(await driveOn(stores, machines[0]?.root, otherOptions));
    return machines.at(-1);
  }
  t.after(async () => {
    for (const machine of machines) await machine.close();
    await stores.close();
  });
  return Object.assign(await another(options), { stores, another });
}
