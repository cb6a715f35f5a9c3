import type { Cap } from '../../grid/caps/cap.js';
import { parseCapOrUnknown } from '../../grid/caps/parse.js';
import { FormatError, TahoeError } from '../../grid/errors.js';
import type { Gateway } from './client.js';
import { routeOf } from './grid-path.js';
import type { GridPath } from './grid-path.js';

/** A web server that is not a gateway can answer 200 too, and must not pass for one that stored something. */
export function capInAnswer(text: string): Cap {
  const cap = parseCapOrUnknown(text.trim());
  if (cap.kind !== 'unknown') return cap;
  throw new FormatError("the answer is not a cap, so nothing may have been stored; check the gateway's URL");
}

/** Makes the directory, and those on the way to it. Without a path it is linked nowhere. */
export async function makeDirectory(gateway: Gateway, path?: GridPath, format?: string): Promise<Cap> {
  const query = { t: 'mkdir', format };
  return capInAnswer(await gateway.text('POST', path ? routeOf(path) : 'uri', { query }));
}

/** Who writes `.` means a directory, but would get an entry of that name, which no drive can show. */
export function checkNewName({ names }: GridPath): void {
  if (names.at(-1) !== '.' && names.at(-1) !== '..') return;
  throw new TahoeError('"." and ".." name no directory on the grid; write its path, as in tahoe:docs/');
}
