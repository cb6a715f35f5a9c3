import type { DirectoryEntry, DirectoryListing } from '../../grid/directory/listing.js';
import { formatMetadata, parseMetadata, stampLink } from '../../grid/directory/metadata.js';
import { writeCompression } from '../compress/mark.js';
import { ACCESS_ATTRIBUTES, S_IFMT, pickAttributes, randomInodeNumber } from '../tree/attributes.js';
import type { AttributeName, Attributes } from '../tree/attributes.js';
import { newerFormatOf, writeAttributes } from '../tree/edge-metadata.js';
import { holdsCap } from '../tree/folder.js';
import { attributesOf } from '../tree/inodes.js';
import type { Step, Target } from './step.js';

const TIMES: readonly AttributeName[] = ['atime', 'mtime', 'ctime'];

export interface Merge {
  readonly delta: Map<string, DirectoryEntry | null>;
  /** Steps whose name another writer has taken. When there are any, the delta is empty. */
  readonly conflicts: Step[];
  /** Whether we link something into a directory that holds nothing else. */
  readonly fillsEmpty: boolean;
}

function linked(step: Step, target: Target, found: DirectoryEntry | undefined): DirectoryEntry {
  const base = step.placed && found ? found.metadata : target.metadata;
  // Another writer moved or removed what we edited. If it still exists, it has our number.
  const ino = step.placed && !found ? randomInodeNumber() : target.attributes.ino;
  const stamped = stampLink(parseMetadata(base), Date.now() / 1000);
  const theirs = step.placed && found ? attributesOf(step.change.folder, found) : target.attributes;
  const kept = ACCESS_ATTRIBUTES.filter((name) => !step.attributes.includes(name));
  const attributes = { ...target.attributes, ...pickAttributes(theirs, kept), ino };
  const { readCap, writeCap, compression } = target.link;
  const marked = newerFormatOf(stamped) ? stamped : writeCompression(stamped, compression, readCap);
  const metadata = formatMetadata(writeAttributes(marked, attributes, readCap));
  return { name: step.name, readCap, writeCap, metadata };
}

function patched(
  found: DirectoryEntry,
  attributes: Attributes,
  names: readonly AttributeName[],
): DirectoryEntry {
  if (names.length === 0) return found;
  const values = pickAttributes(attributes, names);
  return {
    ...found,
    metadata: formatMetadata(writeAttributes(parseMetadata(found.metadata), values, found.readCap)),
  };
}

/** The entry that a step leaves under its name. */
function outcome(step: Step, newest: DirectoryListing | undefined): DirectoryEntry | undefined | 'conflict' {
  const { target, attributes: patch } = step;
  const found = newest?.get(step.name);
  const isOurs = found !== undefined && step.replaces.includes(found.readCap);
  // An edit beats a removal.
  if (!target) return isOurs ? undefined : found;
  if (step.isPatch) {
    if (found?.readCap === target.link.readCap) return patched(found, target.attributes, patch);
    if (step.keep && newest && holdsCap(newest, target.link.readCap)) return found;
    if (!step.keep) {
      const theirs = found && attributesOf(step.change.folder, found);
      const isSameFile =
        theirs?.ino === target.attributes.ino && (theirs.mode & S_IFMT) === target.inode.type;
      // Our times describe content that is gone.
      const timeless = patch.filter((name) => !TIMES.includes(name));
      return found && isSameFile ? patched(found, target.attributes, timeless) : found;
    }
  }
  return !found || isOurs ? linked(step, target, found) : 'conflict';
}

/** Applies steps to the newest listing, which may already hold an earlier attempt at the same. */
export function merge(steps: readonly Step[], newest: DirectoryListing | undefined): Merge {
  const delta = new Map<string, DirectoryEntry | null>();
  const conflicts: Step[] = [];
  let links = 0;
  let alreadyLinked = 0;
  for (const step of steps) {
    const found = newest?.get(step.name);
    const entry = outcome(step, newest);
    if (entry === 'conflict') conflicts.push(step);
    else if (
      entry?.readCap !== found?.readCap ||
      entry?.writeCap !== found?.writeCap ||
      entry?.metadata !== found?.metadata
    ) {
      delta.set(step.name, entry ?? null);
    }
    if (!step.target || (step.isPatch && !step.keep)) continue;
    links++;
    if (!step.isPatch && found?.readCap === step.target.link.readCap) alreadyLinked++;
  }
  // Other steps may have been let through only because the conflicting ones went with them.
  if (conflicts.length > 0) delta.clear();
  return { delta, conflicts, fillsEmpty: links > 0 && newest?.count === alreadyLinked };
}
