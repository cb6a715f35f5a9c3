// The layouts that addon/calls.c reads.
import type { ListedName, Owner, Stats } from '../core/filesystem.js';

export const NANOSECONDS = 1_000_000_000n;
const BLOCK_SIZE = 4096;
/** Programs size their buffers by this, also for small reads at random places. */
const TRANSFER_SIZE = 128 * 1024;
const NAME_MAX = 255;

export function statReply(stats: Stats, { uid, gid }: Owner): [Float64Array] {
  const { ino, mode, nlink, rdev, size, atime, mtime, ctime } = stats;
  const fields = [ino, mode, nlink, uid, gid, rdev, size, TRANSFER_SIZE, Math.ceil(size / 512)];
  for (const time of [atime, mtime, ctime]) {
    // The fraction counts forwards, also before 1970.
    const fraction = ((time % NANOSECONDS) + NANOSECONDS) % NANOSECONDS;
    fields.push(Number((time - fraction) / NANOSECONDS), Number(fraction));
  }
  return [new Float64Array(fields)];
}

export function spaceReply({ total, available }: { total: number; available: number }): [Float64Array] {
  const blocks = (bytes: number): number => Math.floor(Math.max(0, bytes) / BLOCK_SIZE);
  return [Float64Array.of(BLOCK_SIZE, blocks(total), blocks(available), NAME_MAX)];
}

export function listingReply(entries: readonly ListedName[]): [string[], Float64Array] {
  return [entries.map(({ name }) => name), new Float64Array(entries.flatMap(({ ino, type }) => [ino, type]))];
}
