// What reading runs in worker threads.
import { aesCtr } from '../../crypto/aes.js';
import { decodeBlocks } from '../../erasure/codec.js';
import { segmentLength } from '../format/geometry.js';
import type { Geometry } from '../format/geometry.js';
import { segmentHash } from '../format/hashes.js';

export { blockHash } from '../../crypto/hash-tree.js';

/** The segment, decrypted if there is a key, or nothing if the blocks do not give the expected hash. */
export function recoverSegment(
  blocks: Map<number, Buffer>,
  geometry: Geometry,
  segment: number,
  expectedHash: Buffer,
  key: Buffer | undefined,
): Buffer | undefined {
  const ciphertext = decodeBlocks(blocks, geometry.needed).subarray(0, segmentLength(geometry, segment));
  if (!segmentHash(ciphertext).equals(expectedHash)) return undefined;
  return key ? aesCtr(key, ciphertext, segment * geometry.segmentSize) : ciphertext;
}
