// What verifying runs in worker threads.
import { blockHash } from '../../crypto/hash-tree.js';

/** The hash of each block, end to end. The last block may be short. */
export function hashBlocks(blocks: Buffer, blockSize: number): Buffer {
  const hashes = [];
  for (let start = 0; start < blocks.length; start += blockSize) {
    hashes.push(blockHash(blocks.subarray(start, start + blockSize)));
  }
  return Buffer.concat(hashes);
}
