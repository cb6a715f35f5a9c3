#!/usr/bin/env -S UV_THREADPOOL_SIZE=32 MALLOC_ARENA_MAX=2 MALLOC_MMAP_THRESHOLD_=2200000 MALLOC_TRIM_THRESHOLD_=8000000 node
import { addDeepCheck } from './admin/deep-check.js';
import { addGatherer } from './admin/gatherer.js';
import { addGc } from './admin/gc.js';
import { addHealth } from './admin/health.js';
import { addMunin } from './admin/munin.js';
import { addScreen } from './admin/screen.js';
import { addServers } from './admin/servers.js';
import { addStatistics } from './admin/stats.js';
import { createProgram, examples, runProgram } from './cli/program.js';
import { addCompletion } from './completion/commands.js';

const program = createProgram('tahoe-admin')
  .description('Look after a tahoe-drive node and its data. Without a command, open the live screen.')
  .addHelpText(
    'after',
    examples(
      'tahoe-admin -d /srv/node',
      'tahoe-admin deep-check --repair',
      'tahoe-admin -d /srv/node deep-check',
    ),
  );

// Every run loads these files, so each one imports what is slow to load only inside its action.
for (const add of [
  addHealth,
  addServers,
  addStatistics,
  addDeepCheck,
  addGc,
  addMunin,
  addGatherer,
  addCompletion,
])
  add(program);
addScreen(program);

await runProgram(program);
