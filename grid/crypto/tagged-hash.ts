import { createHash } from 'node:crypto';
import { netstring } from '../encoding/netstring.js';

type Bytes = Uint8Array | string;

/** SHA-256d over a tag and a stream: the hash under every Tahoe-LAFS format. */
export class TaggedHasher {
  readonly #inner = createHash('sha256');

  constructor(tag: Bytes) {
    this.#inner.update(netstring(tag));
  }

  update(data: Bytes): this {
    this.#inner.update(data);
    return this;
  }

  digest(length = 32): Buffer {
    return createHash('sha256').update(this.#inner.digest()).digest().subarray(0, length);
  }
}

export function taggedHash(tag: Bytes, value: Bytes, length = 32): Buffer {
  return new TaggedHasher(tag).update(value).digest(length);
}

export function taggedPairHash(tag: Bytes, first: Bytes, second: Bytes, length = 32): Buffer {
  return new TaggedHasher(tag).update(netstring(first)).update(netstring(second)).digest(length);
}
