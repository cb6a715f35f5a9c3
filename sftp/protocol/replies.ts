import type { Stats } from '../../fs/core/filesystem.js';
import { attributeFields } from './attributes.js';
import { MAX_DATA_BYTES, MAX_HANDLES, MAX_PACKET_BYTES } from './limits.js';
import { EXTENSIONS } from './requests.js';
import { END_OF_FILE } from './status.js';
import type { Status } from './status.js';
import { encodePacket } from './wire.js';

const TYPE = { version: 2, status: 101, handle: 102, data: 103, name: 104, attributes: 105, extended: 201 };
export const PROTOCOL_VERSION = 3;
const DATA_HEADER_BYTES = 13;
const BLOCK_BYTES = 4096n;
const MOUNT_FLAGS = { readOnly: 1n, noSetUid: 2n };
const MAX_NAME_BYTES = 255n;

export interface NameEntry {
  readonly name: string;
  readonly longName: string;
  readonly stats: Stats;
}

export function versionReply(): Buffer {
  const extensions = [...EXTENSIONS].flatMap(([name, { version }]) => [name, version]);
  return encodePacket(TYPE.version, [PROTOCOL_VERSION, ...extensions]);
}

export function statusReply(id: number, { code, text }: Status): Buffer {
  return encodePacket(TYPE.status, [id, code, text, 'en']);
}

export function handleReply(id: number, handle: string): Buffer {
  return encodePacket(TYPE.handle, [id, handle]);
}

/** `fill` reads straight into the packet, and gives the count. */
export async function dataReply(
  id: number,
  length: number,
  fill: (target: Buffer) => Promise<number>,
): Promise<Buffer> {
  // A read of nothing must still tell whether the file ends here.
  const packet = Buffer.allocUnsafe(DATA_HEADER_BYTES + Math.min(length || 1, MAX_DATA_BYTES));
  const found = await fill(packet.subarray(DATA_HEADER_BYTES));
  if (found === 0) return statusReply(id, END_OF_FILE);
  const count = Math.min(found, length);
  encodePacket(TYPE.data, [id, count]).copy(packet);
  packet.writeUInt32BE(DATA_HEADER_BYTES - 4 + count);
  return packet.subarray(0, DATA_HEADER_BYTES + count);
}

export function pathReply(id: number, path: string | Buffer): Buffer {
  const noAttributes = 0;
  return encodePacket(TYPE.name, [id, 1, path, path, noAttributes]);
}

export function namesReply(id: number, entries: readonly NameEntry[]): Buffer {
  if (entries.length === 0) return statusReply(id, END_OF_FILE);
  const fields = entries.flatMap(({ name, longName, stats }) => [name, longName, ...attributeFields(stats)]);
  return encodePacket(TYPE.name, [id, entries.length, ...fields]);
}

export function attributesReply(id: number, stats: Stats): Buffer {
  return encodePacket(TYPE.attributes, [id, ...attributeFields(stats)]);
}

export function limitsReply(id: number): Buffer {
  const limits = [MAX_PACKET_BYTES, MAX_DATA_BYTES, MAX_DATA_BYTES, MAX_HANDLES];
  return encodePacket(TYPE.extended, [id, ...limits.map(BigInt)]);
}

/** The fields of statvfs(3). The grid has no table of inodes, so each block counts as one. */
export function spaceReply(
  id: number,
  space: { total: number; available: number },
  readOnly: boolean,
): Buffer {
  const blocks = (bytes: number): bigint => BigInt(Math.floor(bytes)) / BLOCK_BYTES;
  const counts = [space.total, space.available, space.available].map(blocks);
  const flags = MOUNT_FLAGS.noSetUid | (readOnly ? MOUNT_FLAGS.readOnly : 0n);
  const filesystemId = 0n;
  return encodePacket(TYPE.extended, [
    id,
    BLOCK_BYTES,
    BLOCK_BYTES,
    ...counts,
    ...counts,
    filesystemId,
    flags,
    MAX_NAME_BYTES,
  ]);
}
