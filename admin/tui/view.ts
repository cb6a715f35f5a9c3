import type { DashboardSource, Snapshot } from '../dashboard/source.js';
import type { Size } from './draw/layout.js';
import { faint } from './draw/line.js';
import type { Line } from './draw/line.js';

const PAGE = 10;
const STEPS = new Map([
  ['up', -1],
  ['k', -1],
  ['down', 1],
  ['j', 1],
  ['pageUp', -PAGE],
  ['pageDown', PAGE],
  ['home', -Infinity],
  ['end', Infinity],
]);

export const NO_FIGURES: Line[] = [faint('No figures yet. They appear when the daemon answers.')];

/** What a view needs of the screen around it. */
export interface Host {
  readonly source: DashboardSource;
  /** Aborts when the screen closes. */
  readonly signal: AbortSignal;
  redraw(): void;
  /** Fetches new figures at once. */
  refresh(): Promise<void>;
}

export interface Scene extends Size {
  /** The last that the daemon gave. */
  readonly snapshot: Snapshot | undefined;
  readonly nowMs: number;
}

export type KeyHelp = readonly (readonly [key: string, effect: string])[];

export interface View {
  readonly title: string;
  readonly keys: KeyHelp;
  /** Whether it has work under way. */
  readonly isBusy?: boolean;
  /** While true, every key is the view's. */
  readonly isAsking?: boolean;
  draw(scene: Scene): Line[];
  /** `key` is a character, or a name such as `pageUp`. */
  press(key: string): void;
  /** Called on entry and with each poll while the view shows. Never rejects. */
  load?(): Promise<void>;
}

/** A place in a list whose length changes. */
export class Cursor {
  #index = 0;
  #last = 0;

  within(length: number): number {
    this.#last = Math.max(0, length - 1);
    return Math.min(this.#index, this.#last);
  }

  press(key: string): void {
    this.#index = Math.max(
      0,
      Math.min(this.#last, Math.min(this.#index, this.#last) + (STEPS.get(key) ?? 0)),
    );
  }
}
