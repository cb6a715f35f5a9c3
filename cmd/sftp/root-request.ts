import { parseCap } from '../../grid/caps/parse.js';
import { directoryCapOf } from '../cli/location.js';
import { backlogOf, waitForGrid } from '../daemon/backlog.js';
import type { Params, Result } from '../daemon/control/methods.js';
import type { Call } from '../daemon/control/server.js';
import type { DriveServices } from '../daemon/drive-services.js';

/** The daemon's part of `account add`: the cap of the directory that the account is to see. */
export async function findAccountRoot(
  { drive, grid }: DriveServices,
  { place, readOnly }: Params<'accountRoot'>,
  { signal, progress }: Call<'accountRoot'>,
): Promise<Result<'accountRoot'>> {
  const done = { outcome: 'synced', backlog: backlogOf(drive) } as const;
  if (!place) return { ...done, cap: (await grid.createDirectory([], { signal })).cap.reveal() };
  const top = directoryCapOf(parseCap(place.cap));
  const volume = await drive.volume(top, { path: place.path, readOnly });
  if (place.path === '') return { ...done, cap: (readOnly ? top.readOnly() : top).reveal() };
  let cap = '';
  const sync = async (ended?: AbortSignal): Promise<void> => {
    cap = (await volume.capOf('', { write: !volume.readOnly, signal: ended })).reveal();
  };
  return { ...(await waitForGrid({ ...drive, sync }, { signal, onProgress: progress })), cap };
}
