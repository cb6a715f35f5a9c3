import { closeSync, constants, lstatSync, openSync, readSync, readdirSync } from 'node:fs';
import type { BigIntStats } from 'node:fs';
import type { Excludes } from './excludes.js';
import { sourceError } from './source-file.js';
import type { SourceError } from './source-file.js';

// The calls here are synchronous: through the thread pool an lstat costs several times as much.

const SLASH = Buffer.from('/');
const CACHE_TAG = Buffer.from('CACHEDIR.TAG');
const CACHE_SIGNATURE = Buffer.from('Signature: 8a477f597d28d172789f06886806bc55');

export interface Selection {
  /** A real path. */
  readonly root: string;
  readonly excludes: Excludes;
  readonly excludeCaches: boolean;
  readonly oneFileSystem: boolean;
  /** Whether the backup itself changes this real path, which is then not even looked at. */
  readonly isOwn: (path: Buffer) => boolean;
}

export interface Found {
  readonly name: Buffer;
  readonly path: Buffer;
  readonly stats: BigIntStats;
}

export interface Unreadable {
  readonly path: Buffer;
  readonly error: SourceError;
}

function below(directory: Buffer, name: Buffer): Buffer {
  return Buffer.concat(directory.length === 1 ? [directory, name] : [directory, SLASH, name]);
}

function isCacheTag(path: Buffer): boolean {
  let descriptor;
  try {
    descriptor = openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
    const start = Buffer.alloc(CACHE_SIGNATURE.length);
    readSync(descriptor, start);
    return start.equals(CACHE_SIGNATURE);
  } catch {
    return false;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** The local files that a backup takes. */
export class SourceTree {
  readonly top: Found;

  constructor(private readonly selection: Selection) {
    const path = Buffer.from(selection.root);
    this.top = { name: Buffer.alloc(0), path, stats: lstatSync(path, { bigint: true }) };
  }

  /** Throws `SourceError` at once when the directory cannot be listed, and looks at each entry on demand. */
  entriesOf({ path, stats }: Found): Iterable<Found | Unreadable> {
    const { oneFileSystem, excludeCaches } = this.selection;
    if (oneFileSystem && stats.dev !== this.top.stats.dev) return [];
    let names;
    try {
      names = readdirSync(path, 'buffer');
    } catch (error) {
      throw sourceError(error);
    }
    const isCache =
      excludeCaches && names.some((name) => name.equals(CACHE_TAG)) && isCacheTag(below(path, CACHE_TAG));
    return this.#lookAt(path, isCache ? [CACHE_TAG] : names);
  }

  *#lookAt(directory: Buffer, names: readonly Buffer[]): Generator<Found | Unreadable> {
    const { excludes, isOwn } = this.selection;
    for (const name of names) {
      const path = below(directory, name);
      const relative = path.subarray(this.top.path.length === 1 ? 1 : this.top.path.length + 1);
      if (isOwn(path) || excludes.matches(relative, false)) continue;
      let stats;
      try {
        stats = lstatSync(path, { bigint: true, throwIfNoEntry: false });
      } catch (error) {
        if (!excludes.matches(relative, true)) yield { path, error: sourceError(error) };
      }
      if (stats && !(stats.isDirectory() && excludes.matches(relative, true))) yield { name, path, stats };
    }
  }
}
