import { describe, it } from 'node:test';
import { testDrive } from '../../support/drive.js';
import { needsFuse, testMount } from '../../support/fuse.js';
import { scratchDirectory } from '../../support/scratch.js';
import { coreTree, directoryTree } from '../../support/trees.js';
import { behaviours } from './suite.js';

function runSuite(title, options, setUp) {
  describe(title, options, () => {
    for (const [name, behaviour] of Object.entries(behaviours)) {
      it(name, async (t) => behaviour(...(await setUp(t))));
    }
  });
}

// This run shows that the suite asks for what Linux does.
runSuite('a local disk', {}, () => [directoryTree(scratchDirectory()), () => undefined]);

runSuite('the bare core', {}, async (t) => {
  const machine = await testDrive(t);
  return [coreTree(machine), () => machine.drive.sync()];
});

runSuite('a kernel mount', needsFuse, async (t) => {
  const { drive, filesystem } = await testDrive(t);
  return [directoryTree((await testMount(t, filesystem)).mountpoint), () => drive.sync()];
});
