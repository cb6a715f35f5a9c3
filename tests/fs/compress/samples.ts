import { createCipheriv } from 'node:crypto';

export const MIB = 1 << 20;

export function noise(size, seed = 0) {
  return createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(size));
}

/** Shrinks to about half, and no two ranges are alike. */
export function hexText(size, seed = 0) {
  return Buffer.from(noise(Math.ceil(size / 2), seed).toString('hex')).subarray(0, size);
}

export function readAll(source) {
  return source.read(0, source.size);
}
