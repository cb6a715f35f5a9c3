import type { Command } from 'commander';
import { LATEST, readArchives } from '../../fs/backup/snapshot/archives.js';
import { printJson, printVerbatim } from '../cli/terminal.js';
import { openSession } from '../gateway/session.js';
import { gatewayGrid } from './gateway-grid.js';

export async function printSnapshots(command: Command, target: string, json: boolean): Promise<void> {
  const { gateway, resolve } = await openSession(command);
  const { snapshots } = await readArchives(gatewayGrid(gateway), await resolve(target));
  if (json) printJson(snapshots.map(({ name, time, isLatest }) => ({ name, time, latest: isLatest })));
  else printVerbatim(snapshots.map(({ name, isLatest }) => (isLatest ? `${name}  ${LATEST}` : name)));
}
