import { after, before } from 'node:test';
import { linkTo } from '#grid/directory/entry.js';
import { OWNER, testDrive } from '../../support/drive.js';
import { coreTree } from '../../support/trees.js';
import { connect } from './client.js';

/** One drive for all the tests of a file. Each call of the result gives a session in a new directory of it. */
export function sharedDrive() {
  let machine;
  let close;
  let count = 0;
  before(async () => (machine = await testDrive({ after: (end) => (close = end) })));
  after(() => close());
  return async (t) => {
    const { drive, grid } = machine;
    const name = String(++count);
    await machine.filesystem.makeDirectory(name, { ...OWNER, mode: 0o755 });
    const root = await machine.filesystem.capOf(name, { write: true });
    const filesystem = await drive.volume(root, { dirCacheSeconds: 0 });
    return {
      machine,
      drive,
      grid,
      root,
      sftp: await connect(t, { drive, root }),
      /** As a mount sees it. */
      core: coreTree({ filesystem }),
      /** Links a cap as another program would. */
      async link(name, cap, metadata = '{}') {
        await grid.modifyDirectory(root, () => new Map([[name, linkTo(name, cap, metadata)]]));
        await filesystem.lookup(name);
      },
      async entry(name) {
        await drive.sync();
        return (await grid.readDirectory(root)).get(name);
      },
    };
  };
}
