import { join } from 'node:path';
import type { Filesystem, WarmProgress } from '../../fs/core/filesystem.js';
import { parseCap } from '../../grid/caps/parse.js';
import { TahoeError, hasCode } from '../../grid/errors.js';
import { directoryCapOf } from '../cli/location.js';
import { reportable, waitForGrid } from './backlog.js';
import type { Params, Result } from './control/methods.js';
import type { Call } from './control/server.js';
import type { DriveServices } from './drive-services.js';

const PROGRESS_MS = 200;

function failingTo(action: string): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof TahoeError)) throw error;
    const cause = hasCode(error, 'ENOENT', 'ENOTDIR') ? 'it does not exist' : error.message;
    throw new TahoeError(`cannot ${action}: ${cause}`, { cause: error });
  };
}

export async function findCap(
  { drive, mounts }: DriveServices,
  { mountpoint, path, write, timeoutSeconds }: Params<'cap'>,
  { signal, progress }: Call<'cap'>,
): Promise<Result<'cap'>> {
  const filesystem = mounts.filesystemAt(mountpoint);
  let cap = '';
  const sync = async (ended?: AbortSignal): Promise<void> => {
    cap = (await filesystem.capOf(path, { write, signal: ended })).reveal();
  };
  const wait = await waitForGrid({ ...drive, sync }, { timeoutSeconds, signal, onProgress: progress }).catch(
    failingTo(`give the ${write ? 'write cap' : 'cap'} of ${join(mountpoint, path)}`),
  );
  return { ...wait, cap };
}

export async function warmCache(
  { drive, mounts }: DriveServices,
  place: Params<'warm'>,
  { signal, progress }: Call<'warm'>,
): Promise<Result<'warm'>> {
  const refuse = failingTo(`warm ${'cap' in place ? place.source : join(place.mountpoint, place.path)}`);
  const filesystem: Filesystem =
    'cap' in place
      ? await drive.volume(directoryCapOf(parseCap(place.cap))).catch(refuse)
      : mounts.filesystemAt(place.mountpoint);
  let shownAt = -Infinity;
  const onProgress = (sample: WarmProgress): void => {
    if (performance.now() - shownAt < PROGRESS_MS) return;
    shownAt = performance.now();
    progress(sample);
  };
  const report = await filesystem
    .warm(place.path, { signal, onProgress })
    .catch((error: unknown) =>
      refuse(signal.aborted ? new TahoeError('the daemon is stopping; try again') : error),
    );
  return { ...report, failures: report.failures.map(reportable) };
}
