import { Latencies } from './latencies.js';
import type { Operation } from './latencies.js';

/** Where the parts of one node count their events, under the names of admin/stats/names.ts. */
export class Meter {
  readonly #counts = new Map<string, number>();
  readonly #operations = new Map<Operation, Latencies>();

  count(name: string, amount = 1): void {
    this.#counts.set(name, (this.#counts.get(name) ?? 0) + amount);
  }

  /** Counts and times an operation of a storage server, whether or not it succeeds. */
  async time<Result>(operation: Operation, work: () => Promise<Result>): Promise<Result> {
    const started = performance.now();
    try {
      return await work();
    } finally {
      let latencies = this.#operations.get(operation);
      if (!latencies) this.#operations.set(operation, (latencies = new Latencies()));
      latencies.add((performance.now() - started) / 1000);
    }
  }

  counters(): Record<string, number> {
    const counters = Object.fromEntries(this.#counts);
    for (const [operation, { calls }] of this.#operations) counters[`storage_server.${operation}`] = calls;
    return counters;
  }

  latencies(): Record<string, number | null> {
    return Object.fromEntries(
      [...this.#operations].flatMap(([operation, latencies]) =>
        Object.entries(latencies.summary()).map(([name, value]) => [
          `storage_server.latencies.${operation}.${name}`,
          value,
        ]),
      ),
    );
  }
}
