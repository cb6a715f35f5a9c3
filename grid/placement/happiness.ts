/** The share numbers that each server holds. */
export type Holdings<Server> = ReadonlyMap<Server, Iterable<number>>;

/** A largest pairing of shares with distinct servers. Servers that come first are the last left out. */
export function matchShares<Server>(holdings: Holdings<Server>): Map<number, Server> {
  const holders = new Map<number, Server>();

  function seat(server: Server, visited: Set<number>): boolean {
    for (const share of holdings.get(server) ?? []) {
      if (visited.has(share)) continue;
      visited.add(share);
      const rival = holders.get(share);
      if (rival === undefined || seat(rival, visited)) {
        holders.set(share, server);
        return true;
      }
    }
    return false;
  }

  for (const server of holdings.keys()) seat(server, new Set());
  return holders;
}

/** Servers-of-happiness: how many distinct servers hold a distinct share each. */
export function happiness<Server>(holdings: Holdings<Server>): number {
  return matchShares(holdings).size;
}
