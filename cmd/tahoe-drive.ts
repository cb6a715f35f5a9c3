#!/usr/bin/env -S UV_THREADPOOL_SIZE=32 MALLOC_ARENA_MAX=2 MALLOC_MMAP_THRESHOLD_=2200000 MALLOC_TRIM_THRESHOLD_=8000000 node
import { createProgram, examples, runProgram } from './cli/program.js';
import { addCompletion } from './completion/commands.js';
import { addDebug } from './debug/commands.js';
import { addCap } from './drive/cap.js';
import { addMount } from './drive/mount.js';
import { addRun } from './drive/run.js';
import { addStatus } from './drive/status.js';
import { addStop } from './drive/stop.js';
import { addSync } from './drive/sync.js';
import { addUnmount } from './drive/unmount.js';
import { addWarm } from './drive/warm.js';
import { addFileCommands } from './files/commands.js';
import { addCreateClient } from './node/create-client.js';
import { addCreateIntroducer } from './node/create-introducer.js';
import { addCreateNode } from './node/create-node.js';
import { addServeStores } from './node/serve-stores.js';
import { addAccount, addSftp } from './sftp/commands.js';
import { addManifest, addStats } from './walk/commands.js';

const program = createProgram('tahoe-drive')
  .description('A Tahoe-LAFS node that you can mount.')
  .addHelpText('after', examples('tahoe-drive mount ~/TahoeDrive', 'tahoe-drive -d /srv/node status'));

// Every run loads these files, so each one imports what is slow to load only inside its action.
for (const add of [addMount, addUnmount, addSync, addStatus, addCap, addWarm, addRun, addStop]) add(program);
addFileCommands(program);
for (const add of [addCreateClient, addCreateNode, addCreateIntroducer, addServeStores]) add(program);
for (const add of [addSftp, addAccount]) add(program);
for (const add of [addManifest, addStats, addDebug, addCompletion]) add(program);

await runProgram(program);
