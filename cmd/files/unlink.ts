import { TahoeError } from '../../grid/errors.js';
import { print } from '../cli/terminal.js';
import { readText } from '../gateway/client.js';
import { routeOf } from '../gateway/grid-path.js';
import type { Session } from '../gateway/session.js';

export async function unlink(session: Session, argument: string): Promise<void> {
  const path = await session.resolve(argument);
  if (path.names.length === 0) {
    throw new TahoeError('unlink can only unlink directory entries, so a path must be given');
  }
  const answer = await session.gateway.send('DELETE', routeOf(path));
  await readText(answer);
  print(answer.status);
}
