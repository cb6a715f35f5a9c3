import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

let parent;

/** A new empty directory, removed when the test process ends. */
export function scratchDirectory() {
  if (!parent) {
    parent = mkdtempSync(join(tmpdir(), 'tahoe-drive-test-'));
    process.on('exit', () => rmSync(parent, { recursive: true, force: true }));
  }
  return mkdtempSync(join(parent, 'd'));
}
