import type { Command } from 'commander';
import { UsageError } from '../cli/exit.js';
import { withTahoeExitCodes } from '../cli/program.js';

export interface GatewayFlags {
  readonly nodeUrl?: URL;
  readonly dirCap?: string;
}

/** `source` says where the text came from. The text is not repeated, since it may hold a cap. */
export function parseNodeUrl(text: string, source: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.search || url.hash) {
    throw new UsageError(`${source} must be the URL of a gateway, such as http://127.0.0.1:3456`);
  }
  if (!url.pathname.endsWith('/')) url.pathname += '/';
  return url;
}

/** Adds one of Tahoe-LAFS's file commands, with the flags that they all take. */
export function gatewayCommand(program: Command, name: string): Command {
  return withTahoeExitCodes(program.command(name))
    .option('-u, --node-url <URL>', "use the gateway at this URL, not the node's daemon", (text) =>
      parseNodeUrl(text, '--node-url'),
    )
    .option('--dir-cap <CAP>', 'the directory that tahoe: stands for; - reads its cap from standard input');
}
