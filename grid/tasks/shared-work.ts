import { unlessAborted } from './abort.js';

interface Run<Result> {
  readonly result: Promise<Result>;
  readonly controller: AbortController;
  callers: number;
}

/** Lets callers that want the same thing at once share one run, which is cancelled when all have left. */
export class SharedWork<Key, Result> {
  readonly #runs = new Map<Key, Run<Result>>();

  constructor(private readonly work: (key: Key, signal: AbortSignal) => Promise<Result>) {}

  async get(key: Key, signal?: AbortSignal): Promise<Result> {
    signal?.throwIfAborted();
    const run = this.#runs.get(key) ?? this.#start(key);
    run.callers++;
    try {
      return await unlessAborted(run.result, signal);
    } finally {
      if (--run.callers === 0) {
        this.#runs.delete(key);
        if (signal?.aborted) run.controller.abort(signal.reason);
      }
    }
  }

  #start(key: Key): Run<Result> {
    const controller = new AbortController();
    const run = { controller, callers: 0, result: this.work(key, controller.signal) };
    this.#runs.set(key, run);
    return run;
  }
}
