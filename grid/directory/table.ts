import { isUtf8 } from 'node:buffer';
import { isMutable } from '../caps/cap.js';
import type { DirectoryCap, FileCap, MutableWriteCap } from '../caps/cap.js';
import type { MutableVersion } from '../client/grid.js';
import { readNetstring } from '../encoding/netstring.js';
import { FormatError } from '../errors.js';
import type { DirectoryDelta, DirectoryEntry, DirectoryListing } from './listing.js';
import { capText, decodeRow, isKnownMutable, rowEncoder, splitRow } from './row.js';

/** About 400,000 entries. A directory is held in memory whole. */
const MAX_DIRECTORY_BYTES = 128 * 2 ** 20;
const MAX_ROWS = 1_000_000;
/** Each costs an exception, so a million would stall the process. */
const MAX_UNREADABLE_ROWS = 1000;

export function checkDirectorySize(bytes: number, rows = 0): void {
  if (bytes > MAX_DIRECTORY_BYTES || rows > MAX_ROWS) {
    throw new FormatError(
      'a directory may have at most 128 MiB and a million entries; split it into several',
    );
  }
}

/** The order of code points, in which Tahoe-LAFS sorts. It decides the cap of an immutable directory. */
export function compareNames(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a.charCodeAt(at) === b.charCodeAt(at)) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}

/** Nothing for a row that is damaged, or that an immutable directory may not hold. */
function rowName(row: Buffer, immutable: boolean): string | undefined {
  try {
    const [name, readCap] = splitRow(row);
    if (!isUtf8(name) || (immutable && isKnownMutable(capText(readCap)))) return undefined;
    return name.toString().normalize('NFC');
  } catch (error) {
    if (error instanceof FormatError) return undefined;
    throw error;
  }
}

/** The rows in stored order: the name of each, and where it ends. */
interface Rows {
  readonly names: (string | undefined)[];
  readonly ends: number[];
}

function scanRows(packed: Buffer, immutable: boolean): Rows {
  const rows: Rows = { names: [], ends: [] };
  let unreadable = 0;
  for (let at = 0; at < packed.length;) {
    let row;
    try {
      row = readNetstring(packed, at);
    } catch (cause) {
      throw new FormatError(`this is no directory, or it is damaged at byte ${at}; check the cap`, { cause });
    }
    const name = rowName(row.value, immutable);
    if (name === undefined && ++unreadable > MAX_UNREADABLE_ROWS) {
      throw new FormatError(
        `this is no directory: over ${MAX_UNREADABLE_ROWS} entries are damaged; check the cap`,
      );
    }
    rows.names.push(name);
    rows.ends.push((at = row.next));
    checkDirectorySize(packed.length, rows.ends.length);
  }
  return rows;
}

export interface Table {
  readonly packed: Buffer;
  readonly rows: Rows;
}

const EMPTY: Table = { packed: Buffer.alloc(0), rows: { names: [], ends: [] } };

/** Rows that the delta does not name are copied as they are, even those that cannot be read. */
function merge(old: Table, delta: DirectoryDelta, writeKey: Buffer | undefined): Table {
  const changes = new Map([...delta].map(([name, entry]) => [name.normalize('NFC'), entry]));
  const encode = rowEncoder(writeKey);
  const additions = [...changes]
    .flatMap(([name, entry]) => (entry ? [{ name, row: encode(name, entry) }] : []))
    .sort((a, b) => compareNames(b.name, a.name));
  const rows: Rows = { names: [], ends: [] };
  const parts: Buffer[] = [];
  let length = 0;
  let copied = 0;
  const count = (name: string | undefined, bytes: number): void => {
    rows.names.push(name);
    rows.ends.push((length += bytes));
  };
  const addUpTo = (name: string | undefined, position: number): void => {
    for (let next = additions.at(-1); next; next = additions.at(-1)) {
      if (name !== undefined && compareNames(next.name, name) > 0) return;
      additions.pop();
      parts.push(old.packed.subarray(copied, (copied = position)), next.row);
      count(next.name, next.row.length);
    }
  };
  old.rows.names.forEach((name, index) => {
    const [start, end] = [old.rows.ends[index - 1] ?? 0, old.rows.ends[index] ?? 0];
    if (name !== undefined) addUpTo(name, start);
    if (name !== undefined && changes.has(name)) {
      parts.push(old.packed.subarray(copied, start));
      copied = end;
    } else count(name, end - start);
  });
  addUpTo(undefined, old.packed.length);
  checkDirectorySize(length, rows.ends.length);
  return { packed: Buffer.concat([...parts, old.packed.subarray(copied)]), rows };
}

/** The content of a new directory, which is immutable when there is no write key. */
export function packEntries(entries: Iterable<DirectoryEntry>, writeKey: Buffer | undefined): Table {
  return merge(EMPTY, new Map([...entries].map((entry) => [entry.name, entry])), writeKey);
}

/** A listing that knows where each row lies, and decodes one when it is asked for. */
export class PackedListing<File extends FileCap = FileCap> implements DirectoryListing<File> {
  readonly #table: Table;
  #index: Map<string, number> | undefined;

  constructor(
    readonly cap: DirectoryCap<File>,
    readonly version: MutableVersion | undefined,
    content: Buffer | Table,
  ) {
    this.#table = Buffer.isBuffer(content)
      ? { packed: content, rows: scanRows(content, !isMutable(cap)) }
      : content;
  }

  get packed(): Buffer {
    return this.#table.packed;
  }

  get count(): number {
    return this.#rowNumbers.size;
  }

  /** Of rows with one name, the last counts. */
  get #rowNumbers(): Map<string, number> {
    if (this.#index) return this.#index;
    const index = new Map<string, number>();
    this.#table.rows.names.forEach((name, row) => name !== undefined && index.set(name, row));
    return (this.#index = index);
  }

  names(): Iterable<string> {
    return this.#rowNumbers.keys();
  }

  get(name: string): DirectoryEntry | undefined {
    const row = this.#rowNumbers.get(name);
    if (row === undefined) return undefined;
    const { value } = readNetstring(this.packed, this.#table.rows.ends[row - 1] ?? 0);
    return decodeRow(this.cap.file, name, value);
  }

  apply(this: PackedListing<MutableWriteCap>, delta: DirectoryDelta): Table {
    return merge(this.#table, delta, this.cap.file.writeKey);
  }
}
