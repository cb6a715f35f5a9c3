import { taggedHash } from '../../crypto/tagged-hash.js';
import { FormatError } from '../../errors.js';
import { LEASE_LAYOUT } from './lease.js';
import type { ContainerVersion } from './lease.js';

// Immutable: version (4), data length or 2^32-1 (4), lease count (4), data, leases.
export const IMMUTABLE = { leaseCount: 8, data: 12 } as const;
// Mutable: magic (32), tub id (20), write enabler (32), data length (8), offset of the trailer (8),
// four leases, data, and a trailer: the count of further leases (4), and those leases.
export const MUTABLE = {
  tubId: 32,
  writeEnabler: 52,
  length: 84,
  trailerOffset: 92,
  leases: 100,
  data: 468,
} as const;

export const MAX_LENGTH_FIELD = 2 ** 32 - 1;
/** A larger number where the version should be is damage, not a later format. */
const MAX_PLAUSIBLE_VERSION = 15;
const V2_TITLE = 'Tahoe mutable container v2\n';
const MAGIC = {
  1: Buffer.from('Tahoe mutable container v1\n\x75\x09\x44\x03\x8e', 'latin1'),
  2: Buffer.concat([Buffer.from(V2_TITLE), taggedHash('allmydata_mutable_container_header', V2_TITLE, 5)]),
};

interface ContainerBase {
  readonly version: ContainerVersion;
  readonly dataOffset: number;
  /** Bytes of share data that the file really holds. */
  readonly length: number;
  /** The header promises more data than that. */
  readonly cutShort: boolean;
}

export interface ImmutableContainer extends ContainerBase {
  readonly kind: 'immutable';
  readonly leaseCount: number;
}

export interface MutableContainer extends ContainerBase {
  readonly kind: 'mutable';
  readonly writeEnabler: Buffer;
  readonly trailerOffset: number;
}

export type Container = ImmutableContainer | MutableContainer;

/** Written by a later program. Unlike a damaged container, it is never replaced. */
export class NewerContainerError extends FormatError {
  constructor(version: number) {
    super(`its container has version ${version}, and this program knows 1 and 2; upgrade tahoe-drive`);
  }
}

function parseImmutable(head: Buffer, fileSize: number, version: ContainerVersion): ImmutableContainer {
  const leaseSize = LEASE_LAYOUT.immutable.size;
  const body = fileSize - IMMUTABLE.data;
  const declared = head.readUInt32BE(4);
  // Tahoe-LAFS trusts the lease count alone. The length field saves a share whose leases are damaged.
  const beforeLeases = body - head.readUInt32BE(IMMUTABLE.leaseCount) * leaseSize;
  const cutShort = declared > body;
  const length = cutShort ? beforeLeases : Math.max(beforeLeases, declared);
  if (length < 0) throw new FormatError('its container is cut short');
  const leaseCount = Math.floor((body - length) / leaseSize);
  return { kind: 'immutable', version, dataOffset: IMMUTABLE.data, length, cutShort, leaseCount };
}

function parseMutable(head: Buffer, fileSize: number, version: ContainerVersion): MutableContainer {
  if (head.length < MUTABLE.data) throw new FormatError('its container is cut short');
  const declared = Number(head.readBigUInt64BE(MUTABLE.length));
  const length = Math.min(declared, fileSize - MUTABLE.data);
  return {
    kind: 'mutable',
    version,
    dataOffset: MUTABLE.data,
    length,
    cutShort: length < declared,
    writeEnabler: head.subarray(MUTABLE.writeEnabler, MUTABLE.length),
    trailerOffset: Number(head.readBigUInt64BE(MUTABLE.trailerOffset)),
  };
}

/** `head` is the file's first 468 bytes or more, or all of a shorter file. */
export function parseContainer(head: Buffer, fileSize: number): Container {
  if (head.length < IMMUTABLE.data) throw new FormatError('its container is cut short');
  const number = head.readUInt32BE(0);
  if (number === 1 || number === 2) return parseImmutable(head, fileSize, number);
  const magic = head.subarray(0, MUTABLE.tubId);
  for (const version of [2, 1] as const) {
    if (magic.equals(MAGIC[version])) return parseMutable(head, fileSize, version);
  }
  const claimed = Number(/^Tahoe mutable container v(\d+)\n/.exec(magic.toString('latin1'))?.[1] ?? number);
  if (claimed > 2 && claimed <= MAX_PLAUSIBLE_VERSION) throw new NewerContainerError(claimed);
  throw new FormatError('its container has a damaged header');
}

/** The header of a new immutable container with one lease. */
export function immutableHeader(length: number): Buffer {
  const header = Buffer.alloc(IMMUTABLE.data);
  header.writeUInt32BE(2, 0);
  header.writeUInt32BE(Math.min(length, MAX_LENGTH_FIELD), 4);
  header.writeUInt32BE(1, IMMUTABLE.leaseCount);
  return header;
}

/** All that precedes the data of a new mutable container, with lengths and leases still blank. */
export function mutableHeader(tubId: Buffer, writeEnabler: Buffer): Buffer {
  return Buffer.concat([MAGIC[2], tubId, writeEnabler], MUTABLE.data);
}
