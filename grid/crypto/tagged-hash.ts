import { createHash, hash } from 'node:crypto';
import { netstring } from '../encoding/netstring.js';

type Bytes = Uint8Array | string;

/** Up to here, copying a value next to its tag costs less than a hash object does. */
const SHORT_VALUE = 2048;

function hashAgain(digest: Buffer, length: number): Buffer {
  return hash('sha256', digest, 'buffer').subarray(0, length);
}

function hashJoined(parts: Uint8Array[], length: number): Buffer {
  // A string result saves an allocation outside the heap.
  return hashAgain(Buffer.from(hash('sha256', Buffer.concat(parts), 'binary'), 'binary'), length);
}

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
    return hashAgain(this.#inner.digest(), length);
  }
}

export function taggedHash(tag: Bytes, value: Bytes, length = 32): Buffer {
  if (value.length > SHORT_VALUE) return new TaggedHasher(tag).update(value).digest(length);
  return hashJoined([netstring(tag), typeof value === 'string' ? Buffer.from(value) : value], length);
}

export function taggedPairHash(tag: Bytes, first: Bytes, second: Bytes, length = 32): Buffer {
  return hashJoined([netstring(tag), netstring(first), netstring(second)], length);
}
