import { setTimeout as sleep } from 'node:timers/promises';
import type { GridContext } from '../../client/context.js';

const POLL_MS = 25;
/** Once enough servers are there, how long to wait for one more. */
const STRAGGLER_MS = 1000;
const DEADLINE_MS = 10_000;

/** Waits while servers are still answering, so that the first read or write does not fail for lack of them. */
export async function awaitFirstContact(context: GridContext, isConnecting: () => boolean): Promise<void> {
  const enough = Math.max(context.encoding.happy, context.encoding.needed);
  const started = performance.now();
  let best = { connected: 0, at: started };
  for (let now = started; isConnecting() && now - started < DEADLINE_MS; now = performance.now()) {
    const connected = context.servers().filter((server) => server.status().connected).length;
    if (connected > best.connected) best = { connected, at: now };
    if (connected >= enough && now - best.at >= STRAGGLER_MS) return;
    await sleep(POLL_MS);
  }
}
