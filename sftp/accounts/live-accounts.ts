import { stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { messageOf } from '../../grid/errors.js';
import { readAccounts } from './accounts.js';
import type { Accounts } from './accounts.js';
import type { Grant } from './lines.js';

const POLL_MS = 1000;
/** An editor that saves in place leaves the file absent or half written for a moment. */
const SAVE_MS = 250;
/** Two writes this close together can leave the same timestamps. */
const CLOCK_GRAIN_MS = 2000;
const MAX_LOGGED_PROBLEMS = 20;

function holds({ byName }: Accounts, { name, identity }: Grant): boolean {
  return byName.get(name)?.some((grant) => grant.identity === identity) ?? false;
}

/** The account file as it is now. While it cannot be read, nobody has an account. */
export class LiveAccounts {
  readonly #path: string;
  readonly #warn: (message: string) => void;
  readonly #onRevoked: (name: string) => void;
  readonly #oneAtATime = pLimit(1);
  readonly #timer = setInterval(() => {
    if (this.#oneAtATime.activeCount === 0) void this.refresh();
  }, POLL_MS).unref();
  #accounts: Accounts = { byName: new Map(), problems: [] };
  #stamp: string | undefined;
  #next: Promise<void> | undefined;

  /** `onRevoked` is told of each account that had a line changed or removed. */
  constructor(path: string, warn: (message: string) => void, onRevoked: (name: string) => void) {
    this.#path = path;
    this.#warn = warn;
    this.#onRevoked = onRevoked;
  }

  get problems(): readonly string[] {
    return this.#accounts.problems;
  }

  get hasPasswords(): boolean {
    return [...this.#accounts.byName.values()].flat().some(({ credential }) => credential.kind !== 'key');
  }

  grantsOf(name: string): readonly Grant[] {
    return this.#accounts.byName.get(name.normalize()) ?? [];
  }

  holds(grant: Grant): boolean {
    return holds(this.#accounts, grant);
  }

  /** Takes in every edit that was made before the call. */
  refresh(): Promise<void> {
    return (this.#next ??= this.#oneAtATime(() => {
      this.#next = undefined;
      return this.#update();
    }));
  }

  close(): void {
    clearInterval(this.#timer);
  }

  async #update(): Promise<void> {
    const stats = await stat(this.#path).catch(() => undefined);
    const stamp = stats && [stats.ino, stats.size, stats.mtimeMs, stats.ctimeMs].join();
    if (stamp !== undefined && stamp === this.#stamp) return;
    this.#stamp = stats && Math.abs(Date.now() - stats.ctimeMs) > CLOCK_GRAIN_MS ? stamp : undefined;

    let accounts = await this.#read();
    if (this.#revokedBy(accounts).length > 0) {
      await sleep(SAVE_MS);
      accounts = await this.#read();
    }
    const revoked = this.#revokedBy(accounts);
    const known = new Set(this.problems);
    const fresh = accounts.problems.filter((problem) => !known.has(problem));
    this.#accounts = accounts;
    for (const problem of fresh.slice(0, MAX_LOGGED_PROBLEMS)) this.#warn(problem);
    for (const name of revoked) this.#onRevoked(name);
  }

  async #read(): Promise<Accounts> {
    let problem = `${this.#path} does not exist; "tahoe-drive account add" makes it`;
    try {
      const accounts = await readAccounts(this.#path);
      if (accounts) return accounts;
    } catch (error) {
      problem = messageOf(error);
    }
    this.#stamp = undefined;
    return { byName: new Map(), problems: [problem] };
  }

  #revokedBy(next: Accounts): string[] {
    return [...this.#accounts.byName]
      .filter(([, grants]) => !grants.every((grant) => holds(next, grant)))
      .map(([name]) => name);
  }
}
