import { randomBytes } from 'node:crypto';
import { closeSync, ftruncateSync, openSync, rmSync, writeSync } from 'node:fs';

/** Some thousands of removals in the journal. */
const RESERVE_BYTES = 4 << 20;
/** Whatever filled the disk would take all that is given back at once. */
const PIECE_BYTES = 64 << 10;

/**
 * Disk space held for the journal, so that files can be removed and uploads finished after another program
 * has filled the disk. The file has no name: its room is free again for the start after a stop or a crash.
 */
export class Reserve {
  #descriptor: number | undefined;
  #size = 0;
  #isClosed = false;

  constructor(private readonly path: string) {}

  /** Takes as much as the disk gives. */
  refill(): void {
    if (this.#isClosed || this.#size >= RESERVE_BYTES) return;
    try {
      if (this.#descriptor === undefined) {
        this.#descriptor = openSync(this.path, 'w', 0o600);
        rmSync(this.path);
      }
      // Zeros would take no room on a disk that compresses.
      const piece = randomBytes(PIECE_BYTES);
      while (this.#size < RESERVE_BYTES)
        this.#size += writeSync(this.#descriptor, piece, 0, piece.length, this.#size);
    } catch {
      // The next look at the disk tries again.
    }
  }

  /** Gives a piece back to the disk. Returns false when none is left. */
  spend(): boolean {
    if (this.#descriptor === undefined || this.#size === 0) return false;
    this.#size = Math.max(0, this.#size - PIECE_BYTES);
    ftruncateSync(this.#descriptor, this.#size);
    return true;
  }

  close(): void {
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
    this.#descriptor = undefined;
    this.#isClosed = true;
  }
}
