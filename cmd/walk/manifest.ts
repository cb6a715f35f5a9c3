import type { Command } from 'commander';
import { print } from '../cli/terminal.js';
import { quoteIfNeeded } from '../text/quote.js';
import { streamManifest } from './manifest-stream.js';
import type { ManifestUnit } from './manifest-stream.js';

export interface ManifestFlags {
  readonly storageIndex?: true;
  readonly verifyCap?: true;
  readonly repairCap?: true;
  readonly raw?: true;
}

/** Empty when there is nothing to print. */
function lineFor(unit: ManifestUnit, flags: ManifestFlags): string {
  if (unit.type !== 'file' && unit.type !== 'directory') return '';
  if (flags.storageIndex) return unit['storage-index'];
  if (flags.verifyCap) return unit.verifycap;
  if (flags.repairCap) return unit.repaircap;
  return `${unit.cap} ${quoteIfNeeded(unit.path.join('/'))}`;
}

export async function printManifest(command: Command, where: string, flags: ManifestFlags): Promise<void> {
  for await (const batch of streamManifest(command, where)) {
    print(...batch.map(({ line, unit }) => (flags.raw ? line : lineFor(unit, flags))).filter(Boolean));
    // An empty write ends after those before it, and fails when the reader has left.
    if (await new Promise((resolve) => process.stdout.write('', resolve))) return;
  }
}
