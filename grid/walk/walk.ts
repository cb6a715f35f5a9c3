import { setImmediate as nextTurn } from 'node:timers/promises';
import { isWritable } from '../caps/cap.js';
import type { Cap, DirectoryCap } from '../caps/cap.js';
import type { Cancellable, Grid } from '../client/grid.js';
import { entryCap } from '../directory/entry.js';
import type { DirectoryListing } from '../directory/listing.js';
import { compareNames } from '../directory/table.js';
import { TahoeError } from '../errors.js';
import { onAbort, unlessAborted } from '../tasks/abort.js';
import { Frontier } from './frontier.js';
import type { Waiting } from './frontier.js';
import { VisitedSet } from './visited.js';

const DEFAULT_WIDTH = 8;
/** Twice as deep as a path of PATH_MAX bytes can go. */
const MAX_DEPTH = 4096;
const ENTRIES_PER_TURN = 256;

export class TooDeepError extends TahoeError {}

/** One object. A directory has either a listing or a problem; with a problem, what is below it is missed. */
export interface Visit {
  /** The first path by which it was found. Empty for the root. */
  readonly path: readonly string[];
  readonly cap: Cap;
  readonly listing?: DirectoryListing;
  readonly problem?: TahoeError;
}

export interface WalkOptions extends Cancellable {
  /** How many directories are read at once. */
  readonly width?: number;
  /** A directory with a longer path than this is reported and not entered. */
  readonly maxDepth?: number;
  /** Give several walks one set, and each skips what an earlier one visited. */
  readonly visited?: VisitedSet;
  /** Visit an object a second time when its write cap turns up after its read cap. */
  readonly seekWriteCaps?: boolean | undefined;
}

/** Literals and unknown caps name no stored object, so each link to one counts. */
function isFirstSight(cap: Cap, visited: VisitedSet, seekWriteCaps = false): boolean {
  if (cap.kind === 'unknown') return true;
  const verifier = cap.verifier();
  if (!verifier) return true;
  // The whole verify cap, so that a forged cap with the same storage index hides nothing. Nor may a
  // link that can only verify a directory hide one that can read it.
  const isNew = visited.add(`${verifier === cap ? 'verify' : 'read'} ${verifier.reveal()}`);
  return seekWriteCaps && isWritable(cap) ? visited.add(`write ${verifier.reveal()}`) : isNew;
}

/**
 * Visits each object below `root` once, in Tahoe-LAFS's order: a directory, its files by name, then each
 * of its subdirectories. Reads run only a little ahead of the consumer, and stop when it leaves the loop.
 */
export async function* walk(
  grid: Pick<Grid, 'readDirectory'>,
  root: DirectoryCap,
  options: WalkOptions = {},
): AsyncGenerator<Visit, void> {
  const { width = DEFAULT_WIDTH, maxDepth = MAX_DEPTH, visited = new VisitedSet() } = options;
  const controller = new AbortController();
  const { signal } = controller;
  const stopListening = onAbort(options.signal, (reason) => controller.abort(reason));
  const frontier = new Frontier((cap) => unlessAborted(grid.readDirectory(cap, { signal }), signal), width);
  let entries = 0;

  async function* enter(path: readonly string[], listing: DirectoryListing): AsyncGenerator<Visit, void> {
    const directories: Waiting[] = [];
    for (const name of [...listing.names()].sort(compareNames)) {
      if (++entries % ENTRIES_PER_TURN === 0) await nextTurn();
      signal.throwIfAborted();
      const entry = listing.get(name);
      const cap = entry && entryCap(entry);
      if (!cap || !isFirstSight(cap, visited, options.seekWriteCaps)) continue;
      if (cap.kind !== 'directory') yield { path: [...path, name], cap };
      else if (path.length < maxDepth) directories.push({ cap, parent: path, name });
      else {
        const problem = new TooDeepError(`it is over ${maxDepth} directories deep; start from further down`);
        yield { path: [...path, name], cap, problem };
      }
    }
    frontier.add(directories);
  }

  try {
    signal.throwIfAborted();
    if (isFirstSight(root, visited, options.seekWriteCaps)) frontier.add([{ cap: root, parent: [] }]);
    for (let next = await frontier.take(); next; next = await frontier.take()) {
      signal.throwIfAborted();
      const { cap, parent, name } = next;
      const path = name === undefined ? parent : [...parent, name];
      if ('listing' in next) {
        yield { path, cap, listing: next.listing };
        yield* enter(path, next.listing);
      } else if (next.error instanceof TahoeError) yield { path, cap, problem: next.error };
      else throw next.error;
    }
  } finally {
    stopListening();
    controller.abort();
  }
}
