import type { KnownCap } from '../../caps/cap.js';
import type { CheckReport } from '../report.js';
import { identityOf, margin } from './checked.js';
import type { Checked } from './checked.js';

export interface Damaged extends Checked {
  readonly cap: KnownCap;
  readonly report: CheckReport;
}

/** Damaged objects that wait until the walk has shown which are the weakest. */
export class RepairQueue {
  readonly #waiting = new Map<string | undefined, Damaged>();

  get size(): number {
    return this.#waiting.size;
  }

  add(object: Damaged): void {
    // The listing was counted when it was read, and may be large.
    this.#waiting.set(identityOf(object.cap), { ...object, listing: undefined });
  }

  /** If that object waits, it will be repaired with this cap. */
  strengthen(cap: KnownCap): void {
    const waiting = this.#waiting.get(identityOf(cap));
    if (waiting) this.add({ ...waiting, cap });
  }

  takeWeakest(count: number): Damaged[] {
    const weakest = [...this.#waiting.values()]
      .sort((a, b) => margin(a.report.before) - margin(b.report.before))
      .slice(0, count);
    for (const { cap } of weakest) this.#waiting.delete(identityOf(cap));
    return weakest;
  }
}
