import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';
import { TahoeError } from '../../errors.js';

/** Below the ports that Linux gives to outgoing connections, one of which could hold ours at a later start. */
const FIRST = 20_000;
const END = 32_768;
const MAX_ATTEMPTS = 100;

function isUnused(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer();
    server.on('error', () => resolve(false));
    server.listen(port, () => server.close(() => resolve(true)));
  });
}

/** The first of `count` ports in a row that nothing on this machine listens on. */
export async function unusedPort(count = 1): Promise<number> {
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const first = randomInt(FIRST, END - count);
    const unused = await Promise.all(Array.from({ length: count }, (_, index) => isUnused(first + index)));
    if (unused.every(Boolean)) return first;
  }
  throw new TahoeError('found no free port to listen on; name one with --port');
}
