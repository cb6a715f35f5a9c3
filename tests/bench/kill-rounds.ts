// kill -9 of a real daemon: at random under a mixed workload, and with many uploads pending.
// Run: node --import tsx tests/bench/kill-rounds.ts [ROUNDS [SEED [PENDING]]]
import { killRounds, killWithBacklog } from '../fs/crash/kill-rounds.js';
import { testNode } from '../support/cli.js';

const [rounds = 200, seed = 1, pending = 5000] = process.argv.slice(2).map(Number);

async function withNode(use) {
  let cleanUp;
  await use(testNode({ after: (action) => (cleanUp = action) }));
  cleanUp();
}

if (rounds > 0) {
  const onRound = ({ round, calls, closedFiles }) =>
    console.log(`round ${round}: ${calls} calls and ${closedFiles} closed files so far, none lost`);
  await withNode((node) => killRounds(node, { rounds, seed, onRound }));
}
if (pending > 0) {
  await withNode(async (node) => {
    const stages = Object.entries(await killWithBacklog(node, pending));
    const times = stages.map(([stage, seconds]) => `${stage} after ${seconds.toFixed(1)} s`);
    console.log(`${pending} uploads pending: ${times.join(', ')}`);
  });
}
