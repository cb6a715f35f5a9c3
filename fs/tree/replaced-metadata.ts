import type { Cap } from '../../grid/caps/cap.js';
import { isMetadata } from '../../grid/directory/metadata.js';
import type { Metadata } from '../../grid/directory/metadata.js';
import { readCompression, writeCompression } from '../compress/mark.js';
import { S_IFREG, typeFor } from './attributes.js';
import { newerFormatOf } from './edge-metadata.js';

// What stays true of the drive's metadata when a link or a file is changed without the drive.

const ATTRIBUTE_KEYS = ['drive', 'mtime', 'st_mode', 'st_uid', 'st_gid', 'no-write'];
const CONTENT_KEYS = ['mtime_ns', 'ctime_ns', 'content'];

function without(metadata: Metadata, keys: readonly string[]): Metadata {
  return Object.fromEntries(Object.entries(metadata).filter(([key]) => !keys.includes(key)));
}

export function hasDriveMetadata(metadata: Metadata): metadata is Metadata & { drive: Metadata } {
  return isMetadata(metadata.drive) && newerFormatOf(metadata) === undefined;
}

/** With its times gone, a file shows the time at which its link was changed. */
export function metadataAfterWrite(metadata: Metadata): Metadata {
  if (!hasDriveMetadata(metadata)) return metadata;
  return { ...without(metadata, ['mtime']), drive: without(metadata.drive, CONTENT_KEYS) };
}

/** A file that replaces a regular file is a write to it. Anything else is a new thing under an old name. */
export function metadataAfterRelink(metadata: Metadata, from: Cap, to: Cap): Metadata {
  if (!hasDriveMetadata(metadata)) return metadata;
  const mode = typeof metadata.st_mode === 'number' ? metadata.st_mode : 0;
  const isWrite = typeFor(from, mode) === S_IFREG && typeFor(to, mode) === S_IFREG;
  if (isWrite) {
    // Storing again what was downloaded gives the same cap, and changes nothing.
    const compression = readCompression(metadata, to.reveal());
    return writeCompression(metadataAfterWrite(metadata), compression, to.reveal());
  }
  return from.kind === 'directory' && from.reveal() === to.reveal()
    ? metadata
    : without(metadata, ATTRIBUTE_KEYS);
}
