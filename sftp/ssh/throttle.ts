import { isIPv6 } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { Limits } from './limits.js';

const MAX_SOURCES = 10_000;
const FORGET_MS = 15 * 60_000;
/** Typing mistakes, which get the shortest pause. */
const FREE_FAILURES = 3;
const MAX_PASSWORD_FACTOR = 30;
const MAX_KEY_FACTOR = 20;

/** An IPv4 address, or the /64 network of an IPv6 address, since one host has all of that. */
export function sourceOf(address: string): string {
  if (!isIPv6(address)) return address;
  const [head = [], tail = []] = address.split('::').map((half) => half.split(':').filter(Boolean));
  const zeros = Array<string>(8 - head.length - tail.length).fill('0');
  return `${[...head, ...zeros, ...tail].slice(0, 4).join(':')}::/64`;
}

/** Slows failed logins by where they come from. Names play no part, so no pause tells which of them exist. */
export class Throttle {
  readonly #failures = new LRUCache<string, number>({ max: MAX_SOURCES, ttl: FORGET_MS });
  readonly #turns = new Map<string, Promise<unknown>>();
  readonly #limits: Limits;
  readonly #pause: (ms: number) => Promise<unknown>;

  constructor(limits: Limits, pause = (ms: number): Promise<unknown> => sleep(ms, null, { ref: false })) {
    this.#limits = limits;
    this.#pause = pause;
  }

  countFailure(source: string): void {
    this.#failures.set(source, this.#failuresOf(source) + 1);
  }

  /** Keys cannot be guessed, so a right one never waits behind wrong ones. */
  async refuseKey(source: string): Promise<void> {
    await this.#pause(this.#limits.keyPauseMs * Math.min(this.#failuresOf(source), MAX_KEY_FACTOR));
  }

  /**
   * A source's passwords are checked one at a time, and a wrong one keeps the turn through its pause.
   * So neither more connections nor hanging up early make guessing faster.
   */
  tryPassword(source: string, check: () => Promise<boolean>, abandoned: AbortSignal): Promise<boolean> {
    const attempt = async (): Promise<boolean> => {
      if (abandoned.aborted) return false;
      const factor = 2 ** Math.max(0, this.#failuresOf(source) + 1 - FREE_FAILURES);
      // It starts first, so that it hides how long the check takes.
      const pause = this.#pause(this.#limits.passwordPauseMs * Math.min(factor, MAX_PASSWORD_FACTOR));
      if (await check()) return true;
      this.countFailure(source);
      await pause;
      return false;
    };
    const turn = (this.#turns.get(source) ?? Promise.resolve()).then(attempt, attempt).finally(() => {
      if (this.#turns.get(source) === turn) this.#turns.delete(source);
    });
    this.#turns.set(source, turn);
    return turn;
  }

  #failuresOf(source: string): number {
    return this.#failures.get(source) ?? 0;
  }
}
