import { setImmediate } from 'node:timers/promises';
import { SourceError } from './source-file.js';
import type { SourceTree } from './source-tree.js';

const ENTRIES_PER_TURN = 256;

export interface Extent {
  readonly files: number;
  readonly bytes: number;
}

/** Measures the source in the background, for a display of progress. The backup reports what is unreadable. */
export async function survey(tree: SourceTree, signal: AbortSignal): Promise<Extent> {
  let [files, bytes, seen] = [0, 0, 0];
  const directories = [tree.top];
  for (let directory = directories.pop(); directory; directory = directories.pop()) {
    try {
      for (const entry of tree.entriesOf(directory)) {
        if (++seen % ENTRIES_PER_TURN === 0) await setImmediate(undefined, { signal });
        if ('error' in entry) files++;
        else if (entry.stats.isDirectory()) directories.push(entry);
        else [files, bytes] = [files + 1, bytes + Number(entry.stats.size)];
      }
    } catch (error) {
      if (!(error instanceof SourceError)) throw error;
    }
  }
  return { files, bytes };
}
