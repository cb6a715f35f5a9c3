import { join } from 'node:path';
import type { Drive } from '../../fs/core/drive-api.js';
import { openDrive } from '../../fs/core/drive.js';
import type { GridContext } from '../../grid/client/context.js';
import { openGrid } from '../../grid/client/grid-client.js';
import { openNode } from '../../grid/node/open.js';
import { MountTable } from './mount-table.js';
import { runningProcess } from './process-file.js';

/** The parts of a running node. */
export interface Services {
  readonly context: GridContext;
  readonly drive: Drive;
  readonly mounts: MountTable;
  /** Closes the parts in the reverse of the order they were opened in, even when one fails. */
  close(): Promise<void>;
}

export async function openServices(
  nodeDirectory: string,
  warn: (message: string) => void,
): Promise<Services> {
  const opened: { close(): Promise<void> | void }[] = [];
  const keep = <Part extends (typeof opened)[number]>(part: Part): Part => {
    opened.push(part);
    return part;
  };
  async function close(): Promise<void> {
    try {
      await opened.pop()?.close();
    } finally {
      if (opened.length > 0) await close();
    }
  }

  try {
    const stateDirectory = join(nodeDirectory, 'private');
    const { context } = keep(await openNode(nodeDirectory, { warn, runningProcess }));
    const grid = keep(await openGrid(context, { stateDirectory, warn }));
    const drive = keep(
      await openDrive({
        grid,
        spoolDirectory: join(stateDirectory, 'spool'),
        cacheDirectory: join(nodeDirectory, 'cache'),
        secret: context.leaseSecret,
        warn,
      }),
    );
    return { context, drive, mounts: new MountTable(drive, warn), close };
  } catch (error) {
    await close();
    throw error;
  }
}
