import { MAX_DATA_BYTES } from '../protocol/limits.js';
import type { Request } from '../protocol/requests.js';
import { PAGE_BYTES } from './open-directory.js';
import { opensToChange } from './open-file.js';

const SESSION_BYTES = 2 << 20;
const SHARED_BYTES = 16 << 20;
/** Covers any reply but data and listings, and so limits the number of requests too. */
const REQUEST_BYTES = 8 << 10;

/** Requests that cannot tell in which order they ran among themselves. */
const LOOKING = new Set<Request['kind']>([
  'read',
  'stat',
  'lstat',
  'fstat',
  'opendir',
  'readlink',
  'realpath',
  'expand-path',
  'statvfs',
  'fstatvfs',
  'limits',
]);

/** Of all sessions in this process. */
let sharedInFlight = 0;

/** The memory that a request holds until its reply has left. */
export function costOf(request: Request, packetBytes: number): number {
  const data = request.kind === 'read' ? Math.min(request.length, MAX_DATA_BYTES) : 0;
  return REQUEST_BYTES + packetBytes + (request.kind === 'readdir' ? PAGE_BYTES : data);
}

/** Decides when the requests of one session run, so that the outcome is that of running them one by one. */
export class Scheduler {
  #inFlight = 0;
  #lastChange: Promise<unknown> = Promise.resolve();
  readonly #looking = new Set<Promise<unknown>>();

  get isIdle(): boolean {
    return this.#inFlight === 0;
  }

  /** An idle session always gets its request in, so clients that read no replies cannot hold up the others. */
  admit(cost: number): boolean {
    const fits = this.#inFlight + cost <= SESSION_BYTES && sharedInFlight + cost <= SHARED_BYTES;
    if (!fits && !this.isIdle) return false;
    this.#inFlight += cost;
    sharedInFlight += cost;
    return true;
  }

  release(cost: number): void {
    this.#inFlight -= cost;
    sharedInFlight -= cost;
  }

  /** `work` must not reject. */
  run<Result>(request: Request, work: () => Promise<Result>): Promise<Result> {
    if (request.kind === 'open' ? !opensToChange(request.flags) : LOOKING.has(request.kind)) {
      const result = this.#lastChange.then(work);
      const done: Promise<unknown> = result.then(() => this.#looking.delete(done));
      this.#looking.add(done);
      return result;
    }
    const result = Promise.all([this.#lastChange, ...this.#looking]).then(work);
    this.#looking.clear();
    this.#lastChange = result;
    return result;
  }
}
