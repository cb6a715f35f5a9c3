import { resolve } from 'node:path';
import type { GridContext } from '../client/context.js';
import { readDriveConfig } from './drive-config.js';
import { openEmbeddedGrid } from './embedded-grid.js';
import type { StoreHost } from './local-store.js';
import { readOrCreateSecret } from './secrets.js';
import { encodingOf, readTahoeConfig } from './tahoe-config.js';

export interface OpenNode {
  readonly context: GridContext;
  close(): Promise<void>;
}

/** Reads a node's settings and secrets, and starts its servers. One process at a time may hold a node open. */
export async function openNode(nodeDirectory: string, host: StoreHost): Promise<OpenNode> {
  const config = await readTahoeConfig(nodeDirectory);
  const { stores } = await readDriveConfig(nodeDirectory);
  const settings = {
    encoding: encodingOf(config),
    preferredServers: new Set(config.list('client', 'peers.preferred')),
    convergenceSecret: await readOrCreateSecret(nodeDirectory, 'convergence'),
    leaseSecret: await readOrCreateSecret(nodeDirectory, 'secret'),
  };
  const embedded = await openEmbeddedGrid(resolve(nodeDirectory), stores, host);
  if (embedded.servers().length === 0) {
    host.warn(`${nodeDirectory} has no stores under grid/, and this release reaches no other servers`);
  }
  return { context: { ...settings, servers: () => embedded.servers() }, close: () => embedded.close() };
}
