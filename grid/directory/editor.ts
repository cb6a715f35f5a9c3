import { LRUCache } from 'lru-cache';
import type { DirectoryCap, MutableWriteCap } from '../caps/cap.js';
import type { Grid } from '../client/grid.js';
import { ReadOnlyDirectoryError } from './errors.js';
import type { DirectoryDelta, DirectoryEntry, DirectoryListing } from './listing.js';

const KNOWN_LISTING_BYTES = 16 * 2 ** 20;
const LISTING_OVERHEAD_BYTES = 1024;

/** A change to some names of one directory. It is made whole or not at all. */
export interface Edit {
  /** Every name that it reads or changes, in NFC. */
  readonly names: readonly string[];
  /** Throws to refuse. Asked again after a collision, when the listing may hold its earlier answer. */
  decide(newest: DirectoryListing): DirectoryDelta;
}

interface Waiting {
  readonly edit: Edit;
  readonly signal: AbortSignal | undefined;
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

/** Edits of one name go in successive publishes, so that each can recognise its own work after a collision. */
function takeBatch(queue: Waiting[]): Waiting[] {
  const taken = new Set<string>();
  const batch: Waiting[] = [];
  for (const waiting of queue.splice(0)) {
    const { edit, signal, reject } = waiting;
    if (signal?.aborted) {
      reject(signal.reason);
      continue;
    }
    (edit.names.some((name) => taken.has(name)) ? queue : batch).push(waiting);
    for (const name of edit.names) taken.add(name);
  }
  return batch;
}

export function requireWritable(cap: DirectoryCap): DirectoryCap<MutableWriteCap> {
  if (!cap.isWritable()) throw new ReadOnlyDirectoryError();
  return cap;
}

const editors = new WeakMap<Grid, DirectoryEditor>();

/** Reads and changes directories. Edits that arrive during a publish share the next one. */
export class DirectoryEditor {
  readonly #queues = new Map<string, Waiting[]>();
  /** These only save downloads: the servers are always asked for the newest version. */
  readonly #known = new LRUCache<string, DirectoryListing>({
    maxSize: KNOWN_LISTING_BYTES,
    sizeCalculation: ({ packed }) => packed.length + LISTING_OVERHEAD_BYTES,
  });

  private constructor(readonly grid: Grid) {}

  /** One for each grid, so that all callers' edits are merged. */
  static of(grid: Grid): DirectoryEditor {
    const editor = editors.get(grid) ?? new DirectoryEditor(grid);
    editors.set(grid, editor);
    return editor;
  }

  async read(cap: DirectoryCap, signal?: AbortSignal): Promise<DirectoryListing> {
    const listing = await this.grid.readDirectory(cap, { known: this.#known.get(cap.reveal()), signal });
    this.#known.set(cap.reveal(), listing);
    return listing;
  }

  /** Resolves when the edit is on the grid. The signal cancels it only until its publish starts. */
  async apply(directory: DirectoryCap, edit: Edit, signal?: AbortSignal): Promise<void> {
    const cap = requireWritable(directory);
    await new Promise<void>((resolve, reject) => {
      const waiting = { edit, signal, resolve, reject };
      const queue = this.#queues.get(cap.reveal());
      if (queue) queue.push(waiting);
      else void this.#drain(cap, [waiting]);
    });
  }

  async #drain(cap: DirectoryCap<MutableWriteCap>, queue: Waiting[]): Promise<void> {
    this.#queues.set(cap.reveal(), queue);
    for (let batch = takeBatch(queue); batch.length > 0; batch = takeBatch(queue)) {
      await this.#publish(cap, batch);
    }
    this.#queues.delete(cap.reveal());
  }

  async #publish(cap: DirectoryCap<MutableWriteCap>, batch: readonly Waiting[]): Promise<void> {
    const refusals = new Map<Waiting, unknown>();
    const decide = (newest: DirectoryListing): DirectoryDelta => {
      refusals.clear();
      const merged = new Map<string, DirectoryEntry | null>();
      for (const waiting of batch) {
        try {
          for (const [name, entry] of waiting.edit.decide(newest)) merged.set(name, entry);
        } catch (error) {
          refusals.set(waiting, error);
        }
      }
      return merged;
    };
    try {
      const known = this.#known.get(cap.reveal());
      this.#known.set(cap.reveal(), await this.grid.modifyDirectory(cap, decide, { known }));
    } catch (error) {
      for (const { reject } of batch) reject(error);
      return;
    }
    for (const waiting of batch) {
      if (refusals.has(waiting)) waiting.reject(refusals.get(waiting));
      else waiting.resolve();
    }
  }
}
