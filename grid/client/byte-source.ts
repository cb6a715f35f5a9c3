import type { ByteSource } from './grid.js';

export function bufferSource(data: Buffer): ByteSource {
  return {
    size: data.length,
    read: (offset, length) => Promise.resolve(data.subarray(offset, offset + length)),
  };
}
