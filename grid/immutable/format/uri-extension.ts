import type { ChkParameters } from '../../caps/cap.js';
import { HASH_SIZE } from '../../crypto/hash-tree.js';
import { netstring, readNetstring } from '../../encoding/netstring.js';
import { FormatError } from '../../errors.js';
import { blockLength, segmentCount, segmentLength } from './geometry.js';
import type { Geometry } from './geometry.js';

/** A reader holds whole segments in memory. Tahoe-LAFS makes them of 1 MiB unless it is told otherwise. */
const MAX_SEGMENT_SIZE = 2 ** 27;

/** The block that every share ends with, and whose hash is in the cap. */
export interface UriExtension {
  readonly geometry: Geometry;
  /** The oldest files have none. */
  readonly ciphertextHash: Buffer | undefined;
  readonly ciphertextRoot: Buffer;
  readonly shareRoot: Buffer;
}

export function checkSegmentSize(geometry: Geometry): void {
  const length = segmentLength(geometry, 0);
  if (length > MAX_SEGMENT_SIZE) {
    throw new FormatError(
      `segments may have ${MAX_SEGMENT_SIZE} bytes, not ${length}; store the file with a smaller segment size`,
    );
  }
}

function geometryFields(geometry: Geometry): Record<string, string> {
  const { size, needed, total, segmentSize } = geometry;
  const segments = segmentCount(geometry);
  return {
    codec_name: 'crs',
    codec_params: `${segmentSize}-${needed}-${total}`,
    tail_codec_params: `${blockLength(geometry, segments - 1) * needed}-${needed}-${total}`,
    size: String(size),
    segment_size: String(segmentSize),
    num_segments: String(segments),
    needed_shares: String(needed),
    total_shares: String(total),
  };
}

export function packUriExtension(extension: UriExtension): Buffer {
  const fields = Object.entries<Buffer | string | undefined>({
    ...geometryFields(extension.geometry),
    crypttext_hash: extension.ciphertextHash,
    crypttext_root_hash: extension.ciphertextRoot,
    share_root_hash: extension.shareRoot,
  }).sort(([a], [b]) => (a < b ? -1 : 1));
  return Buffer.concat(
    fields.flatMap(([name, value]) => (value ? [Buffer.from(`${name}:`), netstring(value)] : [])),
  );
}

/** Shares are allocated before the hashes are known. */
export function uriExtensionLength(geometry: Geometry): number {
  const hash = Buffer.alloc(HASH_SIZE);
  return packUriExtension({ geometry, ciphertextHash: hash, ciphertextRoot: hash, shareRoot: hash }).length;
}

export function readFields(packed: Buffer): Map<string, Buffer> {
  const fields = new Map<string, Buffer>();
  for (let at = 0; at < packed.length;) {
    const colon = packed.indexOf(':', at);
    if (colon < 0) throw new FormatError(`expected a field name at byte ${at} of the file's URI extension`);
    const { value, next } = readNetstring(packed, colon + 1);
    fields.set(packed.toString('latin1', at, colon), value);
    at = next;
  }
  return fields;
}

/** For a block that matches the cap's hash: what is wrong with it is wrong in every share. */
export function parseUriExtension(packed: Buffer, { size, needed, total }: ChkParameters): UriExtension {
  const fields = readFields(packed);
  const refuse = (name: string): never => {
    throw new FormatError(`the file's ${name} does not fit its cap; check that the cap was copied whole`);
  };
  const hash = (name: string): Buffer => {
    const value = fields.get(name);
    return value?.length === HASH_SIZE ? Buffer.from(value) : refuse(name);
  };

  const segmentSize = Number(fields.get('segment_size')?.toString('latin1'));
  if (!Number.isSafeInteger(segmentSize) || segmentSize < 1 || segmentSize % needed) refuse('segment_size');
  const geometry = { size, needed, total, segmentSize };
  checkSegmentSize(geometry);
  for (const [name, expected] of Object.entries(geometryFields(geometry))) {
    if ((fields.get(name)?.toString('latin1') ?? expected) !== expected) refuse(name);
  }
  return {
    geometry,
    ciphertextHash: fields.has('crypttext_hash') ? hash('crypttext_hash') : undefined,
    ciphertextRoot: hash('crypttext_root_hash'),
    shareRoot: hash('share_root_hash'),
  };
}
