import { WebError } from '../api/errors.js';
import type { Job } from './job.js';

const SECOND = 1000;
const DAY = 24 * 60 * 60 * SECOND;
const UNCOLLECTED_MS = 4 * DAY;
const COLLECTED_MS = DAY;
const SWEEP_MS = 60 * SECOND;

const LIMITS = {
  handles: 1000,
  running: 16,
  /** For the results of all handles together. */
  resultBytes: 128 * 2 ** 20,
};

export type Progress =
  | { readonly state: 'running' }
  | { readonly state: 'finished' }
  | { readonly state: 'failed'; readonly error: unknown };

export interface Status {
  readonly job: Job;
  readonly progress: Progress;
}

interface Handle extends Status {
  progress: Progress;
  expiresAt: number;
  resultBytes: number;
  readonly controller: AbortController;
}

export interface Retention {
  readonly retainSeconds?: number | undefined;
  readonly releaseIfDone?: boolean;
}

/** The slow operations of one node, by the names that their clients chose. Releasing one cancels it. */
export class OperationHandles {
  readonly #handles = new Map<string, Handle>();
  readonly #limits: typeof LIMITS;
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  #resultBytes = 0;

  constructor(
    limits: Partial<typeof LIMITS> = {},
    private readonly now: () => number = Date.now,
  ) {
    this.#limits = { ...LIMITS, ...limits };
  }

  /** It takes the place of an operation with the same name. */
  start(name: string, job: Job, retainSeconds?: number): void {
    this.#sweep();
    this.#release(name);
    this.#checkRoom();
    const startedAt = this.now();
    const handle: Handle = {
      job,
      progress: { state: 'running' },
      expiresAt: startedAt + (retainSeconds ?? Infinity) * SECOND,
      resultBytes: 0,
      controller: new AbortController(),
    };
    this.#handles.set(name, handle);
    const end = (progress: Progress): void => {
      handle.progress = progress;
      if (handle.expiresAt !== Infinity) return;
      handle.expiresAt = this.now() + Math.max(UNCOLLECTED_MS, this.now() - startedAt);
    };
    job.run({ signal: handle.controller.signal, keep: (bytes) => this.#charge(handle, bytes) }).then(
      () => end({ state: 'finished' }),
      (error: unknown) => {
        job.discard?.();
        this.#refund(handle);
        end({ state: 'failed', error });
      },
    );
  }

  status(name: string, { retainSeconds, releaseIfDone }: Retention = {}): Status {
    const handle = this.#find(name);
    const { job, progress } = handle;
    const done = progress.state !== 'running';
    if (done && releaseIfDone) this.#release(name);
    else if (retainSeconds !== undefined) handle.expiresAt = this.now() + retainSeconds * SECOND;
    else if (done) handle.expiresAt = this.now() + COLLECTED_MS;
    return { job, progress };
  }

  cancel(name: string): Status {
    const { job, progress } = this.#find(name);
    this.#release(name);
    return { job, progress };
  }

  close(): void {
    clearInterval(this.#sweeper);
    for (const name of this.#handles.keys()) this.#release(name);
  }

  #find(name: string): Handle {
    this.#sweep();
    const handle = this.#handles.get(name);
    if (!handle) throw new WebError(404, `unknown/expired handle '${name}'`);
    return handle;
  }

  #checkRoom(): void {
    const { handles, running } = this.#limits;
    if (this.#handles.size >= handles) {
      throw new WebError(503, `${handles} handles are kept; free some with release-after-complete=true`);
    }
    if (
      [...this.#handles.values()].filter(({ progress }) => progress.state === 'running').length >= running
    ) {
      throw new WebError(503, `${running} operations are running; wait for one, or end one with t=cancel`);
    }
  }

  #charge(handle: Handle, bytes: number): void {
    handle.controller.signal.throwIfAborted();
    if (this.#resultBytes + bytes > this.#limits.resultBytes) {
      throw new WebError(
        507,
        'the results are too large to keep; use the streaming form of this operation, or release other handles',
      );
    }
    this.#resultBytes += bytes;
    handle.resultBytes += bytes;
  }

  #refund(handle: Handle): void {
    this.#resultBytes -= handle.resultBytes;
    handle.resultBytes = 0;
  }

  #release(name: string): void {
    const handle = this.#handles.get(name);
    if (!handle) return;
    this.#handles.delete(name);
    handle.controller.abort();
    this.#refund(handle);
  }

  #sweep(): void {
    for (const [name, { expiresAt }] of this.#handles) if (expiresAt <= this.now()) this.#release(name);
  }
}
