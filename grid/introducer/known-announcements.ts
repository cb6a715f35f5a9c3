import pLimit from 'p-limit';
import { messageOf } from '../errors.js';
import { type Announced, slotOf, supersedes } from './announcement.js';
import { Board } from './board.js';
import { readCache, writeCache } from './cache.js';
import { INTRODUCER_LIMITS } from './protocol.js';

const SAVE_DELAY_MS = 1000;

/** What one introducer has told us, in this run or an earlier one. */
export class KnownAnnouncements {
  readonly #board = new Board<Announced & { cached: boolean }>(INTRODUCER_LIMITS, (entry) => entry.cached);
  readonly #inTurn = pLimit(1);
  #saveTimer: NodeJS.Timeout | undefined;
  #unsaved = false;

  constructor(
    private readonly cachePath: string | undefined,
    private readonly warn: (message: string) => void,
  ) {}

  all(): Announced[] {
    return this.#board.all();
  }

  async load(): Promise<void> {
    if (this.cachePath === undefined) return;
    try {
      for (const entry of await readCache(this.cachePath, this.warn))
        this.#board.put({ ...entry, cached: true });
    } catch (error) {
      this.warn(`${messageOf(error)}; going on without the cached announcements`);
    }
  }

  /** Takes a verified announcement, and says whether it is news. */
  take(entry: Announced): boolean {
    const current = this.#board.get(slotOf(entry));
    // The cache sets no floor, or a server that was restored from a backup would be ignored for good.
    if (current && !current.cached && !supersedes(entry.announcement, current.announcement)) return false;
    this.#board.put({ ...entry, cached: false });
    if (JSON.stringify(entry.announcement) === JSON.stringify(current?.announcement)) return false;
    this.#unsaved = true;
    this.#saveTimer ??= setTimeout(() => void this.save(), SAVE_DELAY_MS);
    return true;
  }

  /** Resolves when all that was taken is in the file, or the failure has been reported. */
  save(): Promise<void> {
    return this.#inTurn(async () => {
      clearTimeout(this.#saveTimer);
      this.#saveTimer = undefined;
      const path = this.cachePath;
      if (path === undefined || !this.#unsaved) return;
      this.#unsaved = false;
      await writeCache(path, this.all()).catch((error: unknown) => {
        this.#unsaved = true;
        this.warn(`cannot save ${path}: ${messageOf(error)}`);
      });
    });
  }
}
