import { setTimeout as sleep } from 'node:timers/promises';

const SLICE_MS = 100;
/** With nine parts of rest to one of work, a crawl takes a tenth of the disk's time. */
const REST_PER_WORK = 9;
/** A slice that took longer has met a suspend or a hung disk. */
const LONGEST_REST_MS = 30_000;

export interface ThrottleClock {
  /** Monotonic, in milliseconds. */
  readonly now: () => number;
  readonly sleep: (ms: number) => Promise<void>;
}

/** Sleeps that keep no process alive, and end early, without an error, at the signal. */
export function realClock(signal: AbortSignal): ThrottleClock {
  return {
    now: () => performance.now(),
    sleep: (ms) => sleep(ms, undefined, { signal, ref: false }).catch(() => undefined),
  };
}

/** Call the result between pieces of work. It rests after each slice, and gives false after `turnMs`. */
export function throttledTurn(clock: ThrottleClock, turnMs: number): () => Promise<boolean> {
  const started = clock.now();
  let sliceStarted = started;
  return async () => {
    const worked = clock.now() - sliceStarted;
    if (worked < SLICE_MS) return true;
    await clock.sleep(Math.min(worked * REST_PER_WORK, LONGEST_REST_MS));
    sliceStarted = clock.now();
    return sliceStarted - started < turnMs;
  };
}
