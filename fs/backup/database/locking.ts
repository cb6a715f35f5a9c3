import { setTimeout as sleep } from 'node:timers/promises';
import { TahoeError } from '../../../grid/errors.js';
import type { TryLock } from './memory.js';

const RETRY_MS = 50;
const PATIENCE_MS = 60_000;

/** For a lock that others hold only briefly. */
export async function waitForLock(tryLock: TryLock, path: string): Promise<() => void> {
  const deadline = performance.now() + PATIENCE_MS;
  while (performance.now() < deadline) {
    const release = await tryLock(path);
    if (release) return release;
    await sleep(RETRY_MS);
  }
  throw new TahoeError(`another process keeps ${path} locked; wait for it to end`);
}
