import { join } from 'node:path';
import type { WebContext } from '../../admin/web/context.js';
import type { GatewayNode } from '../../admin/web/server/router.js';
import type { RunningNode } from '../../grid/node/running-node.js';
import { readTahoeConfig } from '../../grid/node/tahoe-config.js';
import type { DriveServices } from './drive-services.js';
import { summarizeGrid } from './grid-summary.js';

interface Sources {
  readonly node: RunningNode;
  readonly useDrive: () => Promise<DriveServices>;
  readonly driveInUse: () => Promise<DriveServices | undefined>;
}

export function gatewayNode(
  nodeDirectory: string,
  { node, useDrive, driveInUse }: Sources,
  warn: (message: string) => void,
): GatewayNode {
  let context: WebContext | undefined;
  let nickname: string | undefined;
  return {
    warn,
    async context() {
      const { drive } = await useDrive();
      return (context ??= { grid: drive.directGrid, warn, scratchDirectory: join(nodeDirectory, 'private') });
    },
    async summary() {
      nickname ??= (await readTahoeConfig(nodeDirectory)).text('node', 'nickname') ?? '';
      return { nickname, ...(await summarizeGrid(node)) };
    },
    transfers: async () => (await driveInUse())?.activity.list() ?? { active: [], recent: [] },
  };
}
