import { join } from 'node:path';
import { openGrid } from '../../grid/client/grid-client.js';
import { DEFAULT_ALIAS } from '../../grid/node/aliases.js';
import { createEmbeddedNode } from '../../grid/node/create.js';
import { print, printNotice } from '../cli/terminal.js';
import { DEFAULT_WEB_PORT, webPortOf } from '../node/client-flags.js';

const WEB_PORT_VARIABLE = 'TAHOE_DRIVE_WEBPORT';

/** Says nothing when another command was first. */
export async function createFirstNode(nodeDirectory: string): Promise<void> {
  const webPort = webPortOf(process.env[WEB_PORT_VARIABLE] ?? DEFAULT_WEB_PORT, WEB_PORT_VARIABLE);
  const created = await createEmbeddedNode(
    nodeDirectory,
    async (context, stateDirectory) => {
      const grid = await openGrid(context, { stateDirectory, warn: printNotice });
      try {
        return (await grid.createDirectory([])).cap;
      } finally {
        await grid.close();
      }
    },
    webPort,
  );
  if (!created) return;
  print(
    `Created a node in ${nodeDirectory}, with the alias ${DEFAULT_ALIAS}:`,
    `Its rootcap, the only key to your files, is in ${join(nodeDirectory, 'private', 'aliases')}`,
    'If you lose it, you lose the data: keep a copy somewhere safe, off this machine.',
    `The data is in five stores under ${join(nodeDirectory, 'grid')}, and any three hold all of it.`,
    'All five are on one disk until you move them.',
  );
}
