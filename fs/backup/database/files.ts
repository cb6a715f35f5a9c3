import { lstat } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { hasCode } from '../../../grid/errors.js';
import type { DatabaseFile } from './database-file.js';
import type { FileStamp, StoredFile } from './memory.js';
import { recallFromTahoe, secondsOf, tellTahoe } from './tahoe-tables.js';

/** The kernel stamps files from a clock that lags by up to 10 ms. */
const TICK_MS = 20;
/** For a filesystem that keeps whole seconds, or FAT's two. */
const COARSE_TICK_MS = 2000 + TICK_MS;
const SEAL_LENGTH = 8;

interface FileRecord extends StoredFile {
  readonly stamp: string;
  readonly ctime: number;
  /** Whether Tahoe-LAFS's tables have it too. */
  readonly told: boolean;
}

const textOf = ({ size, mtimeNs, ctimeNs, ino }: FileStamp): string => `${size} ${mtimeNs} ${ctimeNs} ${ino}`;

/** SQLite does not notice a changed byte in a value, and a literal cap would carry it into the snapshot. */
const sealOf = (path: Uint8Array, json: string): string =>
  crc32(json, crc32(path)).toString(16).padStart(SEAL_LENGTH, '0');

function unsealed(path: Uint8Array, text: unknown): FileRecord | undefined {
  if (typeof text !== 'string') return undefined;
  const json = text.slice(SEAL_LENGTH);
  return text.startsWith(sealOf(path, json)) ? (JSON.parse(json) as FileRecord) : undefined;
}

/** Whether a change after `atMs` would have to show in the ctime. */
function isSettled({ ctimeNs }: FileStamp, atMs: number): boolean {
  const tick = ctimeNs % 1_000_000_000n === 0n ? COARSE_TICK_MS : TICK_MS;
  return atMs > Number(ctimeNs / 1_000_000n) + tick;
}

/** As `isSettled`, for Tahoe-LAFS, which compares whole seconds. */
const isSecondOver = ({ ctimeNs }: FileStamp, atMs: number): boolean =>
  atMs > (secondsOf(ctimeNs) + 1) * 1000 + TICK_MS;

/** Which cap each local file had, apart for runs with and without compression. */
export class Files {
  constructor(
    private readonly file: DatabaseFile,
    private readonly target: number,
    private readonly compress: number,
  ) {}

  /** `nowMs` is from about when the stamp was taken. */
  recall(path: Buffer, stamp: FileStamp, nowMs: number): StoredFile | undefined {
    const record = this.#read(path, this.compress);
    if (record?.stamp === textOf(stamp)) {
      const { cap, compression, digest, told } = record;
      if (!told && compression === undefined && isSecondOver(stamp, nowMs))
        this.remember(path, stamp, { cap, digest }, nowMs);
      return { cap, compression };
    }
    if (this.compress) return undefined;
    // A record of ours from the same second has seen a change that Tahoe-LAFS's row cannot show.
    const hidesChange = (ours: FileRecord | undefined): boolean =>
      ours?.ctime === secondsOf(stamp.ctimeNs) && ours.stamp !== textOf(stamp);
    const cap = recallFromTahoe(this.file, path, stamp);
    if (cap === undefined || hidesChange(record) || hidesChange(this.#read(path, 1))) return undefined;
    this.#write(path, stamp, { cap }, true);
    return { cap };
  }

  /** What was last stored for the path, if it had this size. */
  ofSize(path: Buffer, size: number): StoredFile | undefined {
    const record = this.#read(path, this.compress);
    return record?.stamp.startsWith(`${size} `) ? record : undefined;
  }

  remember(path: Buffer, stamp: FileStamp, stored: StoredFile, readAtMs: number): void {
    if (!isSettled(stamp, readAtMs)) return;
    const tell = stored.compression === undefined && isSecondOver(stamp, readAtMs);
    if (tell) tellTahoe(this.file, path, stamp, stored.cap, readAtMs);
    this.#write(path, stamp, stored, tell);
  }

  /** Drops the target's files that this run did not meet and that are gone from the disk. */
  async prune(wasMet: (path: Buffer) => boolean): Promise<void> {
    const unmet = [];
    for (const [bytes] of this.file.rows('SELECT path FROM drive_files WHERE target = ?', [this.target])) {
      const path = bytes instanceof Uint8Array && Buffer.from(bytes);
      if (path && !wasMet(path)) unmet.push(path);
    }
    for (const path of unmet) {
      const isGone = await lstat(path).then(
        () => false,
        (error: unknown) => hasCode(error, 'ENOENT', 'ENOTDIR'),
      );
      if (!isGone) continue;
      this.file.change('DELETE FROM drive_files WHERE path = ?', [path]);
      this.file.change('DELETE FROM local_files WHERE path = CAST(? AS TEXT)', [path]);
    }
  }

  #read(path: Buffer, compress: number): FileRecord | undefined {
    const row = this.file.row('SELECT record FROM drive_files WHERE path = ? AND compress = ?', [
      path,
      compress,
    ]);
    return unsealed(path, row?.[0]);
  }

  #write(path: Buffer, stamp: FileStamp, { cap, compression, digest }: StoredFile, told: boolean): void {
    const record: FileRecord = {
      stamp: textOf(stamp),
      ctime: secondsOf(stamp.ctimeNs),
      cap,
      compression,
      digest,
      told,
    };
    const json = JSON.stringify(record);
    const values = [path, this.compress, this.target, sealOf(path, json) + json];
    this.file.change('REPLACE INTO drive_files VALUES (?, ?, ?, ?)', values);
  }
}
