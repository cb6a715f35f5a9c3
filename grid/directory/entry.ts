import { UnknownCap, isWritable } from '../caps/cap.js';
import type { Cap, KnownCap } from '../caps/cap.js';
import { parseCapOrUnknown } from '../caps/parse.js';
import type { DirectoryEntry } from './listing.js';

/** The strongest cap of an entry. It is an `UnknownCap` when the entry is damaged or from the future. */
export function entryCap(entry: DirectoryEntry): Cap {
  if (entry.writeCap !== '') return parseCapOrUnknown(entry.writeCap);
  // Everyone who can read the directory sees this slot, so what it holds never gives write authority.
  const cap = parseCapOrUnknown(entry.readCap);
  if (cap.kind !== 'unknown') return isWritable(cap) ? cap.readOnly() : cap;
  return /^(ro|imm)\./.test(entry.readCap) ? cap : new UnknownCap(`ro.${entry.readCap}`);
}

export function linkTo(name: string, cap: KnownCap, metadata: string): DirectoryEntry {
  return {
    name: name.normalize('NFC'),
    readCap: cap.readOnly().reveal(),
    writeCap: isWritable(cap) ? cap.reveal() : '',
    metadata,
  };
}
