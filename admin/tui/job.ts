import { messageOf } from '../../grid/errors.js';
import type { Host } from './view.js';

export type JobState<Progress, Result> =
  | { readonly phase: 'idle' | 'cancelled' }
  | { readonly phase: 'running'; readonly startedMs: number; readonly progress?: Progress }
  | { readonly phase: 'done'; readonly result: Result; readonly endedMs: number }
  | { readonly phase: 'failed'; readonly problem: string };

/** Long work in the daemon that a view starts, watches and may cancel. It goes on while other views show. */
export class Job<Progress, Result> {
  state: JobState<Progress, Result> = { phase: 'idle' };
  readonly #host: Host;
  #controller = new AbortController();

  constructor(host: Host) {
    this.#host = host;
    host.signal.addEventListener('abort', () => this.cancel());
  }

  get isRunning(): boolean {
    return this.state.phase === 'running';
  }

  async run(
    work: (onProgress: (progress: Progress) => void, signal: AbortSignal) => Promise<Result>,
  ): Promise<void> {
    const { signal } = (this.#controller = new AbortController());
    const startedMs = Date.now();
    this.state = { phase: 'running', startedMs };
    const onProgress = (progress: Progress): void => {
      this.state = { phase: 'running', startedMs, progress };
      this.#host.redraw();
    };
    try {
      const result = await work(onProgress, signal);
      // So that the result never stands beside figures from before it.
      await this.#host.refresh();
      this.state = { phase: 'done', result, endedMs: Date.now() };
    } catch (error) {
      this.state = signal.aborted ? { phase: 'cancelled' } : { phase: 'failed', problem: messageOf(error) };
    }
    this.#host.redraw();
  }

  cancel(): void {
    this.#controller.abort();
  }
}
