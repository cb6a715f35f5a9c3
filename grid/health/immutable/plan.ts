import { happiness, matchShares } from '../../placement/happiness.js';
import type { Holdings } from '../../placement/happiness.js';

/**
 * The shares to send so that all `total` exist and happiness is as high as it can be. Unlike an upload's
 * plan, it works around numbers that a server cannot take, because a corrupt share has the place.
 */
export function planRepair<Server>(
  total: number,
  writable: readonly Server[],
  good: Holdings<Server>,
  isBlocked: (server: Server, share: number) => boolean,
): Map<Server, number[]> {
  // Servers that take nothing new are matched first, which leaves the others free for what remains.
  const order = [...[...good.keys()].filter((server) => !writable.includes(server)), ...writable];
  const held = new Map(order.map((server) => [server, [...(good.get(server) ?? [])]]));
  const numbers = Array.from({ length: total }, (_, share) => share);
  const plan = new Map<Server, number[]>();
  const sharesOf = (server: Server): number[] => held.get(server) ?? [];
  const missing = (): number[] => {
    const existing = new Set([...held.values()].flat());
    return numbers.filter((share) => !existing.has(share));
  };
  function send(server: Server, share: number): void {
    sharesOf(server).push(share);
    plan.set(server, [...(plan.get(server) ?? []), share]);
  }

  function spread(): void {
    let matched = matchShares(held);
    for (const server of writable) {
      if (matched.size === total) return;
      if ([...matched.values()].includes(server)) continue;
      const candidates = new Set([
        ...missing(),
        ...numbers.filter((share) => !matched.has(share)),
        ...numbers,
      ]);
      const helps = (share: number): boolean =>
        happiness(new Map(held).set(server, [...sharesOf(server), share])) > matched.size;
      const share = [...candidates].find((share) => !isBlocked(server, share) && helps(share));
      if (share === undefined) continue;
      send(server, share);
      matched = matchShares(held);
    }
  }

  spread();
  for (const share of missing()) {
    const [emptiest] = writable
      .filter((server) => !isBlocked(server, share))
      .sort((a, b) => sharesOf(a).length - sharesOf(b).length);
    if (emptiest !== undefined) send(emptiest, share);
  }
  spread();
  return plan;
}
