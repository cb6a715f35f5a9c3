// What checking passwords runs in worker threads.
import { argon2id } from '@noble/hashes/argon2.js';

export interface Cost {
  /** In KiB. */
  readonly m: number;
  readonly t: number;
  readonly p: number;
}

export function deriveTag(password: string, salt: Buffer, cost: Cost, length: number): Buffer {
  return Buffer.from(argon2id(Buffer.from(password), salt, { ...cost, dkLen: length }));
}
