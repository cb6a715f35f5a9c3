import { messageOf } from '../../grid/errors.js';
import { FsError } from '../core/errors.js';

export interface PatienceLimits {
  /** A read that the grid has not answered after this many milliseconds fails. */
  readonly deadline: number;
  /** How long to wait for the newest version when an older one is at hand. */
  readonly waitForNewer: number;
}

export const DEFAULT_PATIENCE: PatienceLimits = { deadline: 30_000, waitForNewer: 5000 };

/** Once the grid has stalled, each directory on a path must not cost the whole wait again. */
const WAIT_WHILE_STALLED = 100;

/** How long a caller waits for the grid. */
export class Patience {
  readonly #requests = new Set<AbortController>();
  #stalled = false;

  constructor(private readonly limits: PatienceLimits) {}

  /** Turns every failure of the grid into EIO. */
  async withDeadline<Result>(request: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
    const controller = new AbortController();
    const timer = setTimeout(() => {
      controller.abort(new Error(`the servers did not answer in ${this.limits.deadline / 1000} s`));
    }, this.limits.deadline);
    this.#requests.add(controller);
    try {
      const result = await new Promise<Result>((resolve, reject) => {
        controller.signal.addEventListener('abort', () => {
          reject(controller.signal.reason as Error);
        });
        request(controller.signal).then(resolve, reject);
      });
      this.#stalled = false;
      return result;
    } catch (cause) {
      throw new FsError('EIO', messageOf(cause), { cause });
    } finally {
      clearTimeout(timer);
      this.#requests.delete(controller);
    }
  }

  /** Waits a while for a refresh. It never fails: the caller goes on with what it has. */
  forNewer(refresh: Promise<unknown>): Promise<void> {
    return new Promise((resolve) => {
      const done = (): void => {
        clearTimeout(timer);
        resolve();
      };
      const timer = setTimeout(
        () => {
          this.#stalled = true;
          resolve();
        },
        this.#stalled ? WAIT_WHILE_STALLED : this.limits.waitForNewer,
      );
      refresh.then(done, done);
    });
  }

  abortAll(): void {
    for (const request of this.#requests) request.abort(new Error('the drive is closing'));
  }
}
