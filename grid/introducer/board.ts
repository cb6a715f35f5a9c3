import { TahoeError } from '../errors.js';
import { type Announced, slotOf } from './announcement.js';
import type { IntroducerLimits } from './protocol.js';

/** The current announcements, bounded in number and size. */
export class Board<Entry extends Announced> {
  readonly #entries = new Map<string, Entry>();
  #bytes = 0;

  constructor(
    private readonly limits: IntroducerLimits,
    /** Whether an entry may be dropped to make room. */
    private readonly isExpendable: (entry: Entry) => boolean,
  ) {}

  get(slot: string): Entry | undefined {
    return this.#entries.get(slot);
  }

  all(): Entry[] {
    return [...this.#entries.values()];
  }

  /** Drops the oldest expendable entries if it must, and changes nothing if that is not enough. */
  put(entry: Entry): void {
    const current = this.get(slotOf(entry));
    const leaving = current ? [current] : [];
    let bytes = this.#bytes + entry.bytes - (current?.bytes ?? 0);
    const fits = (): boolean =>
      bytes <= this.limits.totalBytes && this.#entries.size - leaving.length < this.limits.announcements;
    for (const other of this.#entries.values()) {
      if (fits()) break;
      if (other === current || !this.isExpendable(other)) continue;
      leaving.push(other);
      bytes -= other.bytes;
    }
    if (!fits()) throw new TahoeError('there is no room for more announcements');
    for (const other of leaving) this.#entries.delete(slotOf(other));
    this.#entries.set(slotOf(entry), entry);
    this.#bytes = bytes;
  }
}
