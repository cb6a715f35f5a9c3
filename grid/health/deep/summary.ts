import type { Condition } from '../report.js';

/** Every object that servers hold is counted once, by its condition at the end. */
export interface Counts extends Record<Condition, number> {
  checked: number;
  /** Of the healthy, those that an interrupted run had checked. */
  skipped: number;
  /** Of the healthy, those that a repair made so. */
  repaired: number;
  /** Of the lost, the directories that could not be read. What is below them was not reached. */
  unreadable: number;
  /** As found, before any repair. */
  corruptShares: number;
  /** Objects whose lease at least one holder did not renew. */
  leaseFailures: number;
}

export interface ShareLocation {
  readonly server: string;
  readonly nickname: string;
  readonly share: number;
}

/** An object that was not healthy when it was found. Plain JSON, with no cap. */
export interface Finding {
  /** The root's name, then the path from there. */
  readonly path: string;
  readonly type: 'file' | 'directory';
  readonly storageIndex: string;
  /** At the end: `healthy` means repaired. */
  readonly condition: Condition;
  readonly needed: number;
  readonly total: number;
  readonly happiness: number;
  /** The good shares, at the end. */
  readonly shares: readonly ShareLocation[];
  /** As found, before any repair. */
  readonly corrupt: readonly (ShareLocation & { readonly reason: string })[];
  /** Why it could not be read or repaired. */
  readonly problem?: string;
}

export interface DeepCheckSummary {
  /** The worst at the end. */
  readonly condition: Condition;
  readonly counts: Readonly<Counts>;
  /** The weakest first, and only the weakest when there are many. */
  readonly findings: readonly Finding[];
  readonly resumed: boolean;
  /** In milliseconds since 1970. Of a resumed run, the first start. */
  readonly startedAt: number;
}

export interface DeepCheckProgress extends Readonly<Counts>, Pick<DeepCheckSummary, 'resumed'> {
  /** Damaged objects that wait for their repair. They are not counted yet. */
  readonly waiting: number;
}
