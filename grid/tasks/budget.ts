import { onAbort } from './abort.js';

/** A quantity, such as memory, that tasks borrow from in the order in which they ask. */
export class Budget {
  readonly #waiting = new Set<{ amount: number; grant(): void }>();
  #borrowed = 0;

  constructor(private readonly total: number) {}

  /** Resolves to a function that gives the amount back. More than the total is lent to one task alone. */
  borrow(amount: number, signal?: AbortSignal): Promise<() => void> {
    return new Promise((resolve, reject) => {
      const grant = (): void => {
        stopListening();
        resolve(() => {
          this.#borrowed -= amount;
          this.#lend();
        });
      };
      const waiter = { amount, grant };
      this.#waiting.add(waiter);
      const stopListening = onAbort(signal, (reason) => {
        this.#waiting.delete(waiter);
        reject(reason);
        this.#lend();
      });
      this.#lend();
    });
  }

  #lend(): void {
    for (const waiter of this.#waiting) {
      if (this.#borrowed > 0 && this.#borrowed + waiter.amount > this.total) return;
      this.#waiting.delete(waiter);
      this.#borrowed += waiter.amount;
      waiter.grant();
    }
  }
}
