import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { BadShareError, FormatError, TahoeError } from '../../grid/errors.js';
import { ShareFile } from '../../grid/storage/disk/share-file.js';
import { expandHome } from '../cli/program.js';
import { print } from '../cli/terminal.js';
import { quote } from '../text/quote.js';
import { immutableShareLines } from './immutable-share.js';
import { mutableShareLines } from './mutable-share.js';
import type { ShareFlags } from './share-text.js';

export async function dumpShare(argument: string, flags: ShareFlags): Promise<void> {
  const path = resolve(expandHome(argument));
  if (!(await stat(path)).isFile()) {
    throw new TahoeError(`${path} is not a file; "debug find-shares" lists share files`);
  }
  print(`share filename: ${quote(path)}`);
  let file: ShareFile | undefined;
  try {
    file = await ShareFile.open(path);
    const { container } = file;
    const lines =
      container.kind === 'mutable'
        ? mutableShareLines(file, container, path, flags)
        : immutableShareLines(file, path, flags);
    for await (const line of lines) print(line);
    if (container.cutShort) throw new FormatError('its container is cut short');
  } catch (cause) {
    if (!(cause instanceof FormatError || cause instanceof BadShareError)) throw cause;
    throw new TahoeError(`this is no share, or a damaged one: ${cause.message}`, { cause });
  } finally {
    await file?.close();
  }
}
