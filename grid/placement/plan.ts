import { matchShares } from './happiness.js';
import type { Holdings } from './happiness.js';

/**
 * The shares to send to each of the `writable` servers, which come best first, so that all `total` exist,
 * happiness is as high as it can be, and the load is even. Shares in `holdings` are not sent there again.
 */
export function planShares<Server>(
  total: number,
  writable: readonly Server[],
  holdings: Holdings<Server> = new Map(),
): Map<Server, number[]> {
  // Servers that take nothing new are matched first, which leaves the others free for what remains.
  const open = new Set(writable);
  const held = new Map(
    [...holdings]
      .sort(([a], [b]) => Number(open.has(a)) - Number(open.has(b)))
      .map(([server, shares]) => [server, [...shares].filter((share) => share < total)]),
  );
  const matched = matchShares(held);
  const existing = new Set([...held.values()].flat());
  const unmatched = Array.from({ length: total }, (_, share) => share).filter((share) => !matched.has(share));
  const homeless = unmatched.filter((share) => !existing.has(share));
  const doubledUp = unmatched.filter((share) => existing.has(share));

  const plan = new Map<Server, number[]>();
  const send = (server: Server, share: number): unknown =>
    plan.set(server, [...(plan.get(server) ?? []), share]);
  const load = (server: Server): number => (held.get(server)?.length ?? 0) + (plan.get(server)?.length ?? 0);

  const counted = new Set(matched.values());
  for (const server of writable.filter((server) => !counted.has(server))) {
    const share = homeless.shift() ?? doubledUp.shift();
    if (share === undefined) break;
    send(server, share);
  }
  for (const share of writable.length > 0 ? homeless : []) {
    send(
      writable.reduce((best, server) => (load(server) < load(best) ? server : best)),
      share,
    );
  }
  return plan;
}
