import { basename, dirname } from 'node:path';
import { KEY_LENGTH } from '../../grid/caps/cap.js';
import { fromBase32 } from '../../grid/encoding/base32.js';
import { FormatError } from '../../grid/errors.js';

const HOUR = 3600;
const DAY = 24 * HOUR;

export interface ShareFlags {
  readonly offsets?: true;
  readonly leasesOnly?: true;
}

/** Nothing when the text is not the base32 of so many bytes. */
export function base32Of(text: string, length: number): Buffer | undefined {
  try {
    const bytes = fromBase32(text);
    return bytes.length === length ? bytes : undefined;
  } catch (error) {
    if (error instanceof FormatError) return undefined;
    throw error;
  }
}

/** A share does not hold its storage index: only the name of its folder tells. */
export function storageIndexAt(sharePath: string): Buffer | undefined {
  return base32Of(basename(dirname(sharePath)), KEY_LENGTH);
}

export function timeLeft(expiry: number): string {
  const seconds = Math.trunc(expiry - Date.now() / 1000);
  if (seconds > DAY) return `${seconds}s (${Math.floor(seconds / DAY)} days)`;
  return seconds > HOUR ? `${seconds}s (${Math.floor(seconds / HOUR)} hours)` : `${seconds}s`;
}

export function inBothBases(offset: number): string {
  return `${offset}   (0x${offset.toString(16)})`;
}
