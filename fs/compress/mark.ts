import { createHash } from 'node:crypto';
import { isMetadata } from '../../grid/directory/metadata.js';
import type { Metadata } from '../../grid/directory/metadata.js';

// The mark of a compressed file in edge metadata, `drive.compression`. docs/formats.md describes it.

export const ZSTD_FORMAT = 'zstd-seekable-1';

/** How the stored bytes of an immutable file stand for its original bytes. */
export interface Compression {
  /** A later release may write another. The decoder refuses it. */
  readonly format: string;
  /** Of the original. */
  readonly size: number;
}

/** Other programs replace a file's content and keep its metadata, so a mark names its cap. */
function tagOf(readCap: string): string {
  return createHash('sha256').update(`compression tag:${readCap}`).digest('base64url').slice(0, 22);
}

/** Undefined when the stored bytes are the file: there is no mark, or it is malformed or for another cap. */
export function readCompression({ drive }: Metadata, readCap: string): Compression | undefined {
  if (!isMetadata(drive) || !isMetadata(drive.compression) || !/^URI:(CHK|LIT):/.test(readCap))
    return undefined;
  const { format, size, content } = drive.compression;
  const isFormat = typeof format === 'string' && /^[\w.-]{1,40}$/.test(format);
  const isSize = typeof size === 'number' && Number.isSafeInteger(size) && size > 0;
  return isFormat && isSize && content === tagOf(readCap) ? { format, size } : undefined;
}

/** Sets or removes the mark, and leaves every other key as it was. */
export function writeCompression(
  metadata: Metadata,
  compression: Compression | undefined,
  readCap: string,
): Metadata {
  if (!compression && !isMetadata(metadata.drive)) return metadata;
  const drive: Metadata = isMetadata(metadata.drive) ? { ...metadata.drive } : { v: 1 };
  if (compression)
    drive.compression = { format: compression.format, size: compression.size, content: tagOf(readCap) };
  else delete drive.compression;
  return { ...metadata, drive };
}

export function isSameCompression(first: Compression | undefined, second: Compression | undefined): boolean {
  return first?.format === second?.format && first?.size === second?.size;
}
