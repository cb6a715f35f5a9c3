// What Tahoe-LAFS reads and writes: paths as text, caps as blobs, and times in whole seconds.
import { isUtf8 } from 'node:buffer';
import { ChkCap } from '../../../grid/caps/cap.js';
import { parseCapOrUnknown } from '../../../grid/caps/parse.js';
import type { DatabaseFile } from './database-file.js';
import type { FileStamp } from './memory.js';

export const secondsOf = (nanoseconds: bigint): number => Number(nanoseconds / 1_000_000_000n);

function columnsOf(path: Buffer, { size, mtimeNs, ctimeNs }: FileStamp): (string | number)[] {
  return [path.toString(), Number(size), secondsOf(mtimeNs), secondsOf(ctimeNs)];
}

/** Not when it was uploaded in the second of its last change, since a later change may then be hidden. */
export function recallFromTahoe(file: DatabaseFile, path: Buffer, stamp: FileStamp): string | undefined {
  if (!isUtf8(path)) return undefined;
  const [text] =
    file.row(
      `SELECT CAST(filecap AS TEXT) FROM local_files JOIN caps USING (fileid) JOIN last_upload USING (fileid)
       WHERE path = ? AND size = ? AND mtime = ? AND ctime = ? AND last_uploaded >= ctime + 1`,
      columnsOf(path, stamp),
    ) ?? [];
  if (typeof text !== 'string') return undefined;
  const cap = parseCapOrUnknown(text);
  // A literal is quicker to read again than to trust: no server can vouch for it.
  return cap instanceof ChkCap && cap.size === Number(stamp.size) ? text : undefined;
}

/** `cap` must hold the file's own bytes. */
export function tellTahoe(
  file: DatabaseFile,
  path: Buffer,
  stamp: FileStamp,
  cap: string,
  nowMs: number,
): void {
  if (!isUtf8(path)) return;
  const fromCaps = 'FROM caps WHERE filecap = CAST(? AS BLOB)';
  file.change('INSERT OR IGNORE INTO caps (filecap) VALUES (CAST(? AS BLOB))', [cap]);
  file.change(`REPLACE INTO last_upload SELECT fileid, ?1, ?1 ${fromCaps}`, [nowMs / 1000, cap]);
  file.change(`REPLACE INTO local_files SELECT ?, ?, ?, ?, fileid ${fromCaps}`, [
    ...columnsOf(path, stamp),
    cap,
  ]);
}
