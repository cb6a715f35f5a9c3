import { TahoeError } from '../../../grid/errors.js';
import { readAliases } from '../../../grid/node/aliases.js';
import { askAboutPath, isLocalPath } from '../../cli/drive-path.js';
import { requireSynced, showingUploads } from '../../cli/grid-wait.js';
import { describeLocation, parseLocation } from '../../cli/location.js';
import { rootCapOf } from '../../cli/root-cap.js';
import { printNotice } from '../../cli/terminal.js';
import { NoDaemonError, callDaemon } from '../../daemon/control/client.js';
import type { MountedPath, Params, Result } from '../../daemon/control/methods.js';

type Places = Params<'deepCheck'>['places'];

async function allAliases(nodeDirectory: string): Promise<Places> {
  const places = [];
  for (const [alias, cap] of await readAliases(nodeDirectory)) {
    if (cap.kind === 'unknown') printNotice(`${alias}: is left out, since its cap is of an unknown kind`);
    else places.push({ source: `${alias}:`, cap: cap.reveal(), path: '' });
  }
  if (places.length === 0) throw new TahoeError('this node has no aliases; give the cap of what to check');
  return places;
}

/** Repair of a directory takes its write cap, which a read-only place does not have. */
async function strongestCap(nodeDirectory: string, place: MountedPath): Promise<string> {
  const ask = (write: boolean): Promise<Result<'cap'>> =>
    callDaemon(nodeDirectory, 'cap', { ...place, write }, showingUploads());
  const result = await ask(true).catch((error: unknown) => {
    if (error instanceof TahoeError && !(error instanceof NoDaemonError)) return ask(false);
    throw error;
  });
  requireSynced(result);
  return result.cap;
}

/** Where a deep-check starts. */
export async function findPlaces(nodeDirectory: string, text: string | undefined): Promise<Places> {
  if (text === undefined) return allAliases(nodeDirectory);
  if (isLocalPath(text)) {
    return [
      {
        source: text,
        cap: await askAboutPath(text, (place) => strongestCap(nodeDirectory, place)),
        path: '',
      },
    ];
  }
  const location = parseLocation(text);
  const cap = await rootCapOf(nodeDirectory, location);
  if (cap.kind === 'unknown')
    throw new TahoeError('that cap is malformed, or of an unknown kind; copy it again');
  return [{ source: describeLocation(location), cap: cap.reveal(), path: location.path }];
}
