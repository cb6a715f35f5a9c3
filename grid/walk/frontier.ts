import type { DirectoryCap } from '../caps/cap.js';
import type { DirectoryListing } from '../directory/listing.js';

/** A descent leaves behind the listings that were read ahead above it, so more are held than run. */
const HELD_PER_READ = 8;
const MAX_HELD_BYTES = 32 * 2 ** 20;

export interface Waiting {
  readonly cap: DirectoryCap;
  /** Shared among siblings. */
  readonly parent: readonly string[];
  /** The root has none. */
  readonly name?: string;
}

/** It never rejects, since a read that was started ahead may never be awaited. */
type Reading = Promise<{ listing: DirectoryListing } | { error: unknown }>;

/** The directories that a depth-first walk has yet to enter. The next few are read ahead. */
export class Frontier {
  readonly #stack: Waiting[] = [];
  readonly #held = new Map<Waiting, Reading>();
  #running = 0;
  #heldBytes = 0;

  constructor(
    private readonly read: (cap: DirectoryCap) => Promise<DirectoryListing>,
    private readonly width: number,
  ) {}

  /** They will be taken in this order, and before all that were added earlier. */
  add(directories: readonly Waiting[]): void {
    for (const directory of directories.toReversed()) this.#stack.push(directory);
  }

  async take(): Promise<(Waiting & Awaited<Reading>) | undefined> {
    const next = this.#stack.pop();
    if (!next) return undefined;
    const reading = this.#held.get(next) ?? this.#start(next);
    this.#readAhead();
    const outcome = await reading;
    this.#held.delete(next);
    if ('listing' in outcome) this.#heldBytes -= outcome.listing.packed.length;
    return { ...next, ...outcome };
  }

  #readAhead(): void {
    for (const directory of this.#stack.slice(-this.width).reverse()) {
      if (this.#running >= this.width || this.#held.size >= this.width * HELD_PER_READ) return;
      if (this.#heldBytes >= MAX_HELD_BYTES) return;
      if (!this.#held.has(directory)) void this.#start(directory);
    }
  }

  #start(directory: Waiting): Reading {
    this.#running++;
    const reading = this.read(directory.cap)
      .then(
        (listing) => {
          this.#heldBytes += listing.packed.length;
          return { listing };
        },
        (error: unknown) => ({ error }),
      )
      .finally(() => this.#running--);
    this.#held.set(directory, reading);
    return reading;
  }
}
