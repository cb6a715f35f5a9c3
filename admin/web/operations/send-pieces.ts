import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { PLAIN_TEXT } from '../api/reply.js';
import type { WebRequest } from '../api/request.js';

const PIECES_PER_TURN = 256;

/** Takes each piece only when the client has room for it, and stops when the client has gone. */
export async function sendPieces(
  { signal }: WebRequest,
  response: ServerResponse,
  pieces: Iterable<string> | AsyncIterable<string>,
): Promise<void> {
  response.writeHead(200, { 'content-type': PLAIN_TEXT, 'cache-control': 'no-store' }).flushHeaders();
  let count = 0;
  for await (const piece of pieces) {
    if (!response.write(piece)) await once(response, 'drain', { signal });
    if (++count % PIECES_PER_TURN === 0) await nextTurn();
  }
  response.end();
}
