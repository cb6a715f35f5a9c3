import { createHash } from 'node:crypto';
import type { GridContext } from '../client/context.js';
import type { StorageServer } from '../storage/server.js';

/** Every known server, connected or not, in the order in which all clients try them for this file. */
export function permutedServers(context: GridContext, storageIndex: Buffer): StorageServer[] {
  return context
    .servers()
    .map((server) => ({
      server,
      tier: context.preferredServers.has(server.identity.id) ? 0 : 1,
      rank: createHash('sha1').update(storageIndex).update(server.identity.permutationSeed).digest(),
    }))
    .sort((a, b) => a.tier - b.tier || a.rank.compare(b.rank))
    .map(({ server }) => server);
}
