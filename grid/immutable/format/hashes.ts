import { TaggedHasher, taggedHash } from '../../crypto/tagged-hash.js';
import { netstring } from '../../encoding/netstring.js';
import type { Geometry } from './geometry.js';

/** Fed the plaintext, and cut to the length of a key, this gives the file's key. */
export function convergenceHasher(
  secret: Uint8Array,
  { needed, total, segmentSize }: Geometry,
): TaggedHasher {
  const purpose = Buffer.from('allmydata_immutable_content_to_key_with_added_secret_v1+');
  const encoding = netstring(`${needed},${total},${segmentSize}`);
  return new TaggedHasher(Buffer.concat([purpose, netstring(secret), encoding]));
}

export function ciphertextHasher(): TaggedHasher {
  return new TaggedHasher('allmydata_crypttext_v1');
}

/** A leaf of the ciphertext hash tree. The last segment is hashed without its padding. */
export function segmentHash(ciphertext: Uint8Array): Buffer {
  return taggedHash('allmydata_crypttext_segment_v1', ciphertext);
}

export function uriExtensionHash(packed: Uint8Array): Buffer {
  return taggedHash('allmydata_uri_extension_v1', packed);
}
