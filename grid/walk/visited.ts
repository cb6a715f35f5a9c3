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

  has(digest: Uint32Array): boolean {
    return this.words[this.#slotFor(digest)] !== 0;
  }

  #put(digest: Uint32Array): boolean {
    const at = this.#slotFor(digest);
    if (this.words[at] !== 0) return false;
    this.words.set(digest, at);
    return true;
  }

  /** The slot that holds the digest, or else the free one where it belongs. */
  #slotFor(digest: Uint32Array): number {
    const { words } = this;
    const mask = words.length - 1;
    for (let at = ((digest[1] ?? 0) * WORDS) & mask; ; at = (at + WORDS) & mask) {
      if (words[at] === 0 || digest.every((word, index) => words[at + index] === word)) return at;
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
    return this.#shardFor(key).add(this.#digest);
  }

  has(key: string): boolean {
    return this.#shardFor(key).has(this.#digest);
  }

  /** Leaves the key's digest in `#digest`. */
  #shardFor(key: string): Shard {
    const bytes = hash('sha256', this.#salt + key, 'buffer');
    for (let word = 0; word < WORDS; word++) this.#digest[word] = bytes.readUInt32LE(word * 4);
    this.#digest[0] ||= 1;
    return (this.#shards[bytes.readUInt8(WORDS * 4)] ??= new Shard());
  }

  get byteLength(): number {
    return this.#shards.reduce((sum, shard) => sum + (shard?.words.byteLength ?? 0), 0);
  }
}
