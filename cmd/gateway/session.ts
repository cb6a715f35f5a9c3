import type { Command } from 'commander';
import { directoryCapOf } from '../cli/location.js';
import { nodeDirectoryOf } from '../cli/program.js';
import { findGateway } from './address.js';
import { Gateway } from './client.js';
import type { GatewayFlags } from './flags.js';
import { readCapArgument, resolvePath } from './grid-path.js';
import type { GridPath } from './grid-path.js';

/** What the flags of a `gatewayCommand` come to. */
export interface Session {
  readonly nodeDirectory: string;
  readonly gateway: Gateway;
  readonly resolve: (argument: string) => Promise<GridPath>;
}

export async function openSession(command: Command): Promise<Session> {
  const { nodeUrl: url, dirCap } = command.opts<GatewayFlags>();
  const nodeDirectory = nodeDirectoryOf(command);
  const start = dirCap === undefined ? undefined : directoryCapOf(await readCapArgument(dirCap, '--dir-cap'));
  return {
    nodeDirectory,
    gateway: new Gateway(() => (url ? Promise.resolve({ url }) : findGateway(nodeDirectory))),
    resolve: (argument) => resolvePath(argument, nodeDirectory, start),
  };
}
