import { hash, randomBytes } from 'node:crypto';

const WORDS = 4;
const FIRST_SLOTS = 8;
const MAX_LOAD = 0.75;

/** An open-addressed table of 128-bit digests. A slot whose first word is zero is free. */
class Shard {
  words = new Uint32Array(FIRST_SLOTS * WORDS);
  #count = 0;

  add(digest: Uint32Array): boolean {
    if (!this.#put(digest)) return false;
    if (++this.#count * WORDS > this.words.length * MAX_LOAD) this.#grow();
    return true;
  }

  #put(digest: Uint32Array): boolean {
    const { words } = this;
    const mask = words.length - 1;
    for (let at = ((digest[1] ?? 0) * WORDS) & mask; ; at = (at + WORDS) & mask) {
      if (words[at] === 0) {
        words.set(digest, at);
        return true;
      }
      if (digest.every((word, index) => words[at + index] === word)) return false;
    }
  }

  #grow(): void {
    const old = this.words;
    this.words = new Uint32Array(old.length * 2);
    for (let at = 0; at < old.length; at += WORDS) {
      if (old[at] !== 0) this.#put(old.subarray(at, at + WORDS));
    }
  }
}

/** A set of strings that takes 21 to 43 bytes for each, outside the heap, and keeps none of their text. */
export class VisitedSet {
  /** Without it, whoever writes a directory could choose caps that crowd one part of the table. */
  readonly #salt = randomBytes(16).toString('hex');
  /** Shards grow one at a time, so growth neither stalls the process nor doubles its memory. */
  readonly #shards: (Shard | undefined)[] = [];
  readonly #digest = new Uint32Array(WORDS);

  /** Whether the key is new. */
  add(key: string): boolean {
    const bytes = hash('sha256', this.#salt + key, 'buffer');
    for (let word = 0; word < WORDS; word++) this.#digest[word] = bytes.readUInt32LE(word * 4);
    this.#digest[0] ||= 1;
    return (this.#shards[bytes.readUInt8(WORDS * 4)] ??= new Shard()).add(this.#digest);
  }

  get byteLength(): number {
    return this.#shards.reduce((sum, shard) => sum + (shard?.words.byteLength ?? 0), 0);
  }
}
