/** The last answer to a question that may be slow, or never be answered. */
export class Latest<Value> {
  #value: Value | undefined;
  #answeredAt = -Infinity;
  #asking = false;
  readonly #waiters = new Set<() => void>();

  constructor(
    private readonly ask: () => Promise<Value>,
    private readonly maxAgeMs: number,
  ) {}

  /** Asks again when the answer is old, and waits at most `patienceMs` for that. A failure reads as undefined. */
  async get(patienceMs: number): Promise<Value | undefined> {
    if (!this.#asking && performance.now() - this.#answeredAt >= this.maxAgeMs) void this.#refresh();
    if (this.#asking && patienceMs > 0) {
      // A race with the question would leave a callback on it for each caller, as long as it hangs.
      await new Promise<void>((resolve) => {
        const wake = (): void => {
          clearTimeout(timer);
          this.#waiters.delete(wake);
          resolve();
        };
        const timer = setTimeout(wake, patienceMs);
        this.#waiters.add(wake);
      });
    }
    return this.#value;
  }

  async #refresh(): Promise<void> {
    this.#asking = true;
    this.#value = await this.ask().catch(() => undefined);
    this.#answeredAt = performance.now();
    this.#asking = false;
    for (const wake of this.#waiters) wake();
  }
}
