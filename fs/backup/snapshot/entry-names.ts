import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
import { extname } from 'node:path';
import { isTooLong, storedName } from '../../tree/names.js';

// A local name is bytes, and a grid name is text in NFC. docs/backup.md has the rules.

const MAX_EXTENSION_BYTES = 16;

function tagOf(name: Buffer): string {
  return `~${createHash('sha256').update(name).digest('hex').slice(0, 8)}`;
}

/** The readable part of the name and a tag of its bytes, short enough for any program to write to a disk. */
function standIn(name: Buffer, taken: ReadonlySet<string>): string {
  const text = storedName(name.toString().replaceAll('\ufffd', '_'));
  const extension = Buffer.byteLength(extname(text)) <= MAX_EXTENSION_BYTES ? extname(text) : '';
  const stem = Array.from(text.slice(0, text.length - extension.length));
  for (let attempt = 1; ; attempt++) {
    const suffix = `${tagOf(name)}${attempt > 1 ? `-${attempt}` : ''}${extension}`;
    while (isTooLong(stem.join('') + suffix)) stem.pop();
    if (!taken.has(stem.join('') + suffix)) return stem.join('') + suffix;
  }
}

export function standsFor(gridName: string, name: Buffer): boolean {
  return gridName.includes(tagOf(name));
}

/** A distinct grid name for each name of one directory, whatever their order. */
export function withGridNames<Entry extends { readonly name: Buffer }>(
  entries: readonly Entry[],
): { entry: Entry; gridName: string; isStandIn: boolean }[] {
  const named = entries.map((entry) => {
    const spelling = isUtf8(entry.name) ? entry.name.toString() : undefined;
    const gridName = storedName(spelling ?? '');
    return { entry, gridName, isStandIn: spelling !== gridName };
  });
  const claims = new Map<string, number>();
  for (const { gridName } of named) claims.set(gridName, (claims.get(gridName) ?? 0) + 1);
  for (const each of named) {
    // Another spelling may have the name in NFC, when nothing else wants it.
    if (each.gridName !== '' && claims.get(each.gridName) === 1 && !isTooLong(each.gridName)) {
      each.isStandIn = false;
    }
  }
  const taken = new Set(claims.keys());
  const odd = named.filter(({ isStandIn }) => isStandIn).sort((a, b) => a.entry.name.compare(b.entry.name));
  for (const each of odd) {
    each.gridName = standIn(each.entry.name, taken);
    taken.add(each.gridName);
  }
  return named;
}
