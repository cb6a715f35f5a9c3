const sweeper = new FinalizationRegistry<{ entries: WeakRef<Map<string, WeakRef<object>>>; key: string }>(
  ({ entries, key }) => {
    const map = entries.deref();
    if (map && !map.get(key)?.deref()) map.delete(key);
  },
);

/** Gives the same object for a key as long as anything uses it, and costs nothing after that. */
export class WeakValueMap<Value extends object> {
  readonly #entries = new Map<string, WeakRef<Value>>();
  readonly #self = new WeakRef(this.#entries);

  get(key: string): Value | undefined {
    return this.#entries.get(key)?.deref();
  }

  set(key: string, value: Value): void {
    this.#entries.set(key, new WeakRef(value));
    sweeper.register(value, { entries: this.#self, key });
  }

  delete(key: string): void {
    this.#entries.delete(key);
  }
}
