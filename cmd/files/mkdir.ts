import { print } from '../cli/terminal.js';
import { checkNewName, makeDirectory } from '../gateway/changes.js';
import type { Session } from '../gateway/session.js';

export async function mkdir(session: Session, argument?: string, format?: string): Promise<void> {
  const path = argument ? await session.resolve(argument) : undefined;
  if (path) checkNewName(path);
  // As in Tahoe-LAFS, an alias with no path makes an unlinked directory too.
  print((await makeDirectory(session.gateway, path?.names.length ? path : undefined, format)).reveal());
}
