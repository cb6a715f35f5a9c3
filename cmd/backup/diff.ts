import { isUtf8 } from 'node:buffer';
import type { Command } from 'commander';
import { differences } from '../../fs/backup/snapshot/differences.js';
import type { Difference } from '../../fs/backup/snapshot/differences.js';
import { findEntry } from '../../fs/backup/snapshot/tree.js';
import { print } from '../cli/terminal.js';
import { openSession } from '../gateway/session.js';
import { quoteBytes, quoteIfNeeded } from '../text/quote.js';
import { gatewayGrid } from './gateway-grid.js';

const MARKS = { added: '+', removed: '-', content: 'M', type: 'T', attributes: 'U' } as const;

function asText({ change, path, isDirectory }: Difference): string {
  const shown = isUtf8(path) ? quoteIfNeeded(path.toString() || '.') : quoteBytes(path);
  return `${MARKS[change]} ${shown}${isDirectory ? '/' : ''}`;
}

function asJson({ change, path, isDirectory }: Difference): string {
  const pathBase64 = isUtf8(path) ? undefined : path.toString('base64');
  return JSON.stringify({ change, path: path.toString() || '.', pathBase64, directory: isDirectory });
}

export async function printDifferences(
  command: Command,
  old: string,
  young: string,
  json: boolean,
): Promise<void> {
  const { gateway, resolve } = await openSession(command);
  const grid = gatewayGrid(gateway);
  const before = await findEntry(grid, await resolve(old));
  const after = await findEntry(grid, await resolve(young));
  for await (const difference of differences(grid, before, after))
    print((json ? asJson : asText)(difference));
}
