import { createCipheriv } from 'node:crypto';

const BLOCK_SIZE = 16;

/** Encrypts or decrypts the bytes at `offset` of a stream: AES-128-CTR with a counter that starts at zero. */
export function aesCtr(key: Uint8Array, data: Uint8Array, offset = 0): Buffer {
  const counter = Buffer.alloc(BLOCK_SIZE);
  counter.writeBigUInt64BE(BigInt(Math.floor(offset / BLOCK_SIZE)), 8);
  const cipher = createCipheriv('aes-128-ctr', key, counter);
  if (offset % BLOCK_SIZE > 0) cipher.update(Buffer.alloc(offset % BLOCK_SIZE));
  return cipher.update(data);
}
