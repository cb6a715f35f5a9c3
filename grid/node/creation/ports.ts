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

/** A port that nothing on this machine listens on, and that is not among `reserved`. */
export async function unusedPort(reserved: readonly number[] = []): Promise<number> {
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const port = randomInt(FIRST, END);
    if (!reserved.includes(port) && (await isUnused(port))) return port;
  }
  throw new TahoeError('found no free port to listen on; name one on the command line');
}
