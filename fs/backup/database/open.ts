import { createHash } from 'node:crypto';
import { DirectoryCap } from '../../../grid/caps/cap.js';
import { parseCapOrUnknown } from '../../../grid/caps/parse.js';
import { messageOf } from '../../../grid/errors.js';
import { DatabaseFile } from './database-file.js';
import { Files } from './files.js';
import { readSweepMark, takeHold } from './holds.js';
import type { Hold } from './holds.js';
import type { BackupMemory, FileStamp, MemoryOptions, StoredFile } from './memory.js';
import { Trust } from './trust.js';

const CHECKPOINT_MS = 5000;
/** A large database is saved less often, so that saving takes at most this part of the run. */
const SAVING_SHARE = 1 / 20;

const hashOf = (data: Uint8Array | string): Buffer => createHash('sha256').update(data).digest();

class Memory implements BackupMemory {
  readonly trust: Trust;
  readonly #files: Files;
  readonly #metPaths = new Set<string>();
  #saving = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #hasStored = false;
  #hasWarned = false;
  #isClosed = false;

  constructor(
    private readonly file: DatabaseFile,
    private readonly hold: Hold | undefined,
    private readonly options: MemoryOptions,
    private readonly now: () => number,
  ) {
    const target = hashOf(options.target).readUIntBE(0, 6);
    this.trust = new Trust(file, target, options.check, now);
    this.#files = new Files(file, target, Number(options.compress ?? false));
    this.#schedule(0);
  }

  get checked(): number {
    return this.trust.checked;
  }

  async recallFile(path: Buffer, stamp: FileStamp): Promise<StoredFile | undefined> {
    this.#metPaths.add(path.toString('latin1'));
    if (this.options.ignoreTimestamps) return undefined;
    const stored = this.#files.recall(path, stamp, this.now());
    return stored && (await this.trust.allows(stored.cap)) ? stored : undefined;
  }

  async recallContent(
    path: Buffer,
    size: number,
    digest: () => Promise<string>,
  ): Promise<string | undefined> {
    const old = this.options.ignoreTimestamps ? undefined : this.#files.ofSize(path, size);
    if (old?.digest === undefined || old.digest !== (await digest())) return undefined;
    return (await this.trust.allows(old.cap)) ? old.cap : undefined;
  }

  rememberFile(path: Buffer, stamp: FileStamp, stored: StoredFile, readAtMs: number): void {
    this.#hasStored = true;
    this.#metPaths.add(path.toString('latin1'));
    this.trust.confirm(stored.cap);
    this.#files.remember(path, stamp, stored, readAtMs);
  }

  async recallDirectory(contents: Uint8Array | string): Promise<string | undefined> {
    const hash = hashOf(contents).toString('base64');
    const [cap] = this.file.row('SELECT cap FROM drive_directories WHERE hash = ?', [hash]) ?? [];
    if (typeof cap !== 'string' || !(parseCapOrUnknown(cap) instanceof DirectoryCap)) return undefined;
    return (await this.trust.allows(cap)) ? cap : undefined;
  }

  rememberDirectory(contents: Uint8Array | string, cap: string): void {
    this.#hasStored = true;
    this.trust.confirm(cap);
    this.file.change('REPLACE INTO drive_directories VALUES (?, ?)', [
      hashOf(contents).toString('base64'),
      cap,
    ]);
  }

  checkpoint(): Promise<void> {
    return (this.#saving = this.#saving
      .then(() => this.file.save())
      .catch((error: unknown) => this.#warn(error)));
  }

  async close({ linked }: { readonly linked: boolean }): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    clearTimeout(this.#timer);
    if (linked) {
      this.trust.keepOnlyUsed();
      await this.#files.prune((path) => this.#metPaths.has(path.toString('latin1')));
    }
    await this.checkpoint();
    this.file.close();
    const unlinked = this.#hasStored ? 'unlinked' : 'idle';
    await this.hold?.release(linked ? 'linked' : unlinked).catch((error: unknown) => this.#warn(error));
  }

  #warn(error: unknown): void {
    if (!this.#hasWarned)
      this.options.warn(
        `cannot save the backup database (${messageOf(error)}); the next run may take longer`,
      );
    this.#hasWarned = true;
  }

  #schedule(lastSaveMs: number): void {
    const save = async (): Promise<void> => {
      const start = performance.now();
      await this.checkpoint();
      if (!this.#isClosed) this.#schedule(performance.now() - start);
    };
    const delayMs = Math.max(this.options.checkpointMs ?? CHECKPOINT_MS, lastSaveMs / SAVING_SHARE);
    this.#timer = setTimeout(() => void save(), delayMs).unref();
  }
}

/** Call it while holding the target's lock, and before storing anything. */
export async function openBackupMemory(options: MemoryOptions): Promise<BackupMemory> {
  const { nodeDirectory, serverIds, dryRun, now = Date.now } = options;
  const file = await DatabaseFile.open(options);
  const memory = new Memory(file, dryRun ? undefined : await takeHold(options, now()), options, now);
  try {
    const grid = JSON.stringify([[...serverIds].sort(), await readSweepMark(nodeDirectory)]);
    await memory.trust.review(hashOf(grid).toString('base64'));
    return memory;
  } catch (error) {
    await memory.close({ linked: false });
    throw error;
  }
}
