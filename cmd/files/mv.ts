import { TahoeError, messageOf } from '../../grid/errors.js';
import { ExitCodeError } from '../cli/exit.js';
import { print } from '../cli/terminal.js';
import { checkNewName, makeDirectory } from '../gateway/changes.js';
import { hasStatus } from '../gateway/client.js';
import type { Gateway } from '../gateway/client.js';
import { describe, describeIfPresent } from '../gateway/description.js';
import type { Description } from '../gateway/description.js';
import { parentOf, routeOf } from '../gateway/grid-path.js';
import type { GridPath } from '../gateway/grid-path.js';
import type { Session } from '../gateway/session.js';

const EXIT_ORIGINAL_STAYS = 2;
/** Tahoe-LAFS's relink strips white space from the ends of names, and so would move another entry. */
const PADDED = /^\s|\s$/;

interface Request {
  readonly from: GridPath;
  readonly to: GridPath;
  readonly source: Description;
}

async function readRequest(session: Session, fromArgument: string, toArgument: string): Promise<Request> {
  const from = await session.resolve(fromArgument);
  let to = await session.resolve(toArgument);
  checkNewName(to);
  if (to.endsInSlash || to.names.length === 0) {
    const name = from.names.at(-1);
    if (name === undefined) throw new TahoeError('the source has no name; give one in the destination');
    to = { root: to.root, names: [...to.names, name] };
  }
  return { from, to, source: await describe(session.gateway, from) };
}

function explainConflict(error: unknown): never {
  if (!hasStatus(error, 409)) throw error;
  throw new TahoeError("You can't overwrite a directory with a file; end its path with / to put it inside");
}

async function addLink(gateway: Gateway, { to, source }: Request): Promise<void> {
  const body = source.writeCap ?? source.readCap;
  if (body === undefined) throw new TahoeError('the gateway gives no cap for the source');
  const query = { t: 'uri', replace: 'only-files' };
  await gateway.text('PUT', routeOf(to), { query, body }).catch(explainConflict);
}

/** A directory that held the only link to itself would be lost. */
async function refuseMoveIntoItself(gateway: Gateway, { to, source }: Request): Promise<void> {
  for (let depth = 0; depth < to.names.length; depth++) {
    const above = await describeIfPresent(gateway, { root: to.root, names: to.names.slice(0, depth) });
    if (!above) return;
    if (above.readCap === source.readCap) throw new TahoeError('cannot move a directory into itself');
  }
}

/** Unlike a new link and a removal, this keeps times and modes, and knows two paths to one name for one. */
async function relink(gateway: Gateway, { from, to }: Request): Promise<void> {
  const parent = await describeIfPresent(gateway, parentOf(to));
  const toDirectory = parent ? parent.writeCap : (await makeDirectory(gateway, parentOf(to))).reveal();
  if (toDirectory === undefined || (parent && parent.kind !== 'directory')) {
    throw new TahoeError('the destination is not in a writable directory; NOT removing the original');
  }
  const query = {
    t: 'relink',
    from_name: from.names.at(-1),
    to_dir: toDirectory,
    to_name: to.names.at(-1),
    replace: 'only-files',
  };
  await gateway.text('POST', routeOf(parentOf(from)), { query }).catch(explainConflict);
}

async function isSameEntry(gateway: Gateway, { from, to }: Request, parent: Description): Promise<boolean> {
  if (from.names.at(-1)?.normalize() !== to.names.at(-1)?.normalize()) return false;
  return (await describeIfPresent(gateway, parentOf(to)))?.readCap === parent.readCap;
}

/** For what `relink` cannot do. The new link comes first. */
async function linkThenRemove(gateway: Gateway, request: Request): Promise<void> {
  await addLink(gateway, request);
  await gateway.text('DELETE', routeOf(request.from)).catch((error: unknown) => {
    throw new ExitCodeError(`linked, but the original stays: ${messageOf(error)}`, EXIT_ORIGINAL_STAYS);
  });
}

export async function move(session: Session, fromArgument: string, toArgument: string): Promise<void> {
  const { gateway } = session;
  const request = await readRequest(session, fromArgument, toArgument);
  const { from, to, source } = request;
  if (source.kind === 'directory') await refuseMoveIntoItself(gateway, request);
  const parent = from.names.length > 0 ? await describe(gateway, parentOf(from)) : undefined;
  const padded = [from, to].some(({ names }) => PADDED.test(names.at(-1) ?? ''));
  if (parent?.writeCap && !padded) await relink(gateway, request);
  else if (!(parent && (await isSameEntry(gateway, request, parent)))) await linkThenRemove(gateway, request);
  print('OK');
}

export async function link(session: Session, fromArgument: string, toArgument: string): Promise<void> {
  await addLink(session.gateway, await readRequest(session, fromArgument, toArgument));
  print('OK');
}
