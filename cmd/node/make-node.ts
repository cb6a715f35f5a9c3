import { join } from 'node:path';
import { createNode } from '../../grid/node/creation/networked.js';
import type { NodeSettings } from '../../grid/node/creation/settings.js';
import { print } from '../cli/terminal.js';

export async function makeNode(nodeDirectory: string, settings: NodeSettings): Promise<void> {
  const { introducerFurl, listening } = settings;
  await createNode(nodeDirectory, settings);
  print(`Node created in '${nodeDirectory}'`);
  if (listening)
    print(`Once "tahoe-drive run" starts it, others must be able to reach ${listening.location}`);
  if (introducerFurl === undefined) {
    const inPrivate = (name: string): string => join(nodeDirectory, 'private', name);
    print(`It is on no grid until you fill in ${inPrivate('introducers.yaml')} or servers.yaml beside it.`);
  }
}
