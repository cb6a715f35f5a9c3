import { matchShares } from '../placement/happiness.js';
import { holdingsOf, numbersOf } from './survey.js';

// The order of writes. Whichever requests of a wave arrive, k shares of the old or of the new version exist.

/** The place of one share number on one server. */
export interface Slot<Server> {
  readonly server: Server;
  readonly number: number;
  /** `old` is the version to keep recoverable. `other` is any other version, damage, or nothing. */
  holds: 'old' | 'new' | 'other';
}

export interface WaveRules {
  readonly needed: number;
  /** Whether a slot goes from the old version to the new in one request. */
  readonly atomic: boolean;
  /** How many servers to write to before the others. */
  readonly locks: number;
}

export interface Wave<Server> {
  readonly slots: Slot<Server>[];
  /** Empty slots to write as well, because the usual ones cannot hold k shares of both versions. */
  readonly spares: Slot<Server>[];
}

function holding<Server>(slots: readonly Slot<Server>[], what: Slot<Server>['holds']): Slot<Server>[] {
  return slots.filter(({ holds }) => holds === what);
}

/** Whether all that is left may be written at once. */
export function isSafeAtOnce<Server>(slots: readonly Slot<Server>[], { needed, atomic }: WaveRules): boolean {
  const old = holding(slots, 'old');
  const done = holding(slots, 'new');
  if (numbersOf(old).size < needed || numbersOf(done).size >= needed) return true;
  if (!atomic) return false;
  // Of 2k - 1 numbers that each belong to one version or the other, k belong to the same.
  return numbersOf([...old, ...done]).size >= 2 * needed - 1 || holdingsOf(slots).size === 1;
}

/**
 * The servers to write to first, one by one. They hold the old version, so a rival that is under way has yet
 * to write there: either it does so first, and this publish fails before it can be recovered, or it finds
 * a share of this one and does not report success.
 */
export function lockServers<Server>(
  slots: readonly Slot<Server>[],
  wave: readonly Slot<Server>[],
  { locks }: WaveRules,
): Server[] {
  const holders = holdingsOf(holding(slots, 'old'));
  return [...holdingsOf(wave).keys()].filter((server) => holders.has(server)).slice(0, locks);
}

/** Spares beside old shares, when too few of the free slots can be locks. */
function lockSpares<Server>(
  slots: readonly Slot<Server>[],
  free: readonly Slot<Server>[],
  rules: WaveRules,
): Slot<Server>[] {
  const load = holdingsOf(slots);
  const old = holding(slots, 'old');
  const spares: Slot<Server>[] = [];
  for (const { server } of old) {
    const locks = lockServers(slots, [...free, ...spares], rules);
    if (locks.length === rules.locks || locks.includes(server)) continue;
    const absent = [...old, ...free].find(({ number }) => !load.get(server)?.includes(number));
    if (absent) spares.push({ server, number: absent.number, holds: 'other' });
  }
  return spares;
}

/** `slots` and `servers` come in permuted order. */
export function nextWave<Server>(
  slots: readonly Slot<Server>[],
  servers: readonly Server[],
  rules: WaveRules,
): Wave<Server> {
  const pending = slots.filter(({ holds }) => holds !== 'new');
  if (isSafeAtOnce(slots, rules)) return { slots: pending, spares: [] };

  const kept = new Map<number, Slot<Server>>();
  for (const slot of holding(slots, 'old').reverse()) {
    if (kept.size < rules.needed && !kept.has(slot.number)) kept.set(slot.number, slot);
  }
  const free = slots.filter((slot) => kept.get(slot.number) !== slot);
  const spares = lockSpares(slots, free, rules);
  for (const number of kept.keys()) {
    const written = [...free, ...spares];
    const numbers = numbersOf(written);
    const enough = numbers.size >= rules.needed;
    if (enough || numbers.has(number)) continue;
    const load = holdingsOf([...slots, ...spares]);
    const [server] = servers
      .filter((candidate) => !load.get(candidate)?.includes(number))
      .sort((a, b) => (load.get(a)?.length ?? 0) - (load.get(b)?.length ?? 0));
    if (server !== undefined) spares.push({ server, number, holds: 'other' });
  }
  const first = free.filter(({ holds }) => holds !== 'new');
  // A lone server has no spare slot, and then no order is safe.
  return { slots: first.length + spares.length > 0 ? first : pending, spares };
}

/** Second copies of a share that add nothing to happiness, such as spares that have done their job. */
export function surplusSlots<Server>(slots: readonly Slot<Server>[]): Slot<Server>[] {
  const keepers = matchShares(holdingsOf(slots));
  const load = (server: Server): number => [...keepers.values()].filter((other) => other === server).length;
  for (const number of numbersOf(slots)) {
    const holders = slots.filter((slot) => slot.number === number).map(({ server }) => server);
    const [lightest] = holders.sort((a, b) => load(a) - load(b));
    if (lightest !== undefined && !keepers.has(number)) keepers.set(number, lightest);
  }
  return slots.filter(({ server, number }) => keepers.get(number) !== server);
}
