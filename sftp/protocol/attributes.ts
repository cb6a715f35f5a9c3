import type { Stats } from '../../fs/core/filesystem.js';
import type { Field, FieldReader } from './wire.js';

const HAS = { size: 1, owner: 2, mode: 4, times: 8, extensions: 0x8000_0000 };
const NANOSECONDS = 1_000_000_000n;
const MAX_UINT32 = 0xffff_ffff;

/** What a client asks to set. Times are nanoseconds since 1970. */
export interface WantedAttributes {
  size?: number;
  uid?: number;
  gid?: number;
  mode?: number;
  atime?: bigint;
  mtime?: bigint;
}

export function readAttributes(fields: FieldReader): WantedAttributes {
  const flags = fields.uint32();
  const wanted: WantedAttributes = {};
  if (flags & HAS.size) wanted.size = fields.uint64();
  for (const name of flags & HAS.owner ? (['uid', 'gid'] as const) : []) {
    const id = fields.uint32();
    // As in chown(2), -1 leaves it alone.
    if (id !== MAX_UINT32) wanted[name] = id;
  }
  if (flags & HAS.mode) wanted.mode = fields.uint32();
  if (flags & HAS.times) {
    wanted.atime = BigInt(fields.uint32()) * NANOSECONDS;
    wanted.mtime = BigInt(fields.uint32()) * NANOSECONDS;
  }
  for (let strings = flags & HAS.extensions ? 2 * fields.uint32() : 0; strings > 0; strings--)
    fields.string();
  return wanted;
}

/** Version 3 has whole seconds from 1970 to 2106. */
export function wireSeconds(time: bigint): number {
  return Math.min(Math.max(0, Number(time / NANOSECONDS)), MAX_UINT32);
}

export function attributeFields({ size, uid, gid, mode, atime, mtime }: Stats): Field[] {
  const flags = HAS.size | HAS.owner | HAS.mode | HAS.times;
  return [flags, BigInt(size), uid, gid, mode, wireSeconds(atime), wireSeconds(mtime)];
}
