import { isIPv6 } from 'node:net';
import type { Command } from 'commander';
import { formatLocation, parseListenEndpoint, parseLocations } from '../../grid/net/endpoint.js';
import { unusedPort } from '../../grid/node/creation/ports.js';
import { listeningAt } from '../../grid/node/creation/settings.js';
import type { Listening } from '../../grid/node/creation/settings.js';
import { UsageError } from '../cli/exit.js';
import { oneLine, parseFlag, refuseFlags } from './flags.js';

export interface ListeningFlags {
  readonly listen: string;
  readonly hostname?: string;
  readonly port?: string;
  readonly location?: string;
}

export function addListeningFlags(command: Command): Command {
  refuseFlags(
    command,
    'tahoe-drive has no Tor',
    '--tor-launch',
    '--tor-control-port [X]',
    '--tor-executable [X]',
  );
  refuseFlags(
    command,
    'tahoe-drive has no I2P',
    '--i2p-launch',
    '--i2p-sam-port [X]',
    '--i2p-executable [X]',
  );
  return command
    .option('--hostname <HOST>', 'the name or address at which others reach this machine; picks a free port')
    .option('--port <ENDPOINT>', 'where to listen, as tcp:PORT[:interface=ADDRESS]; needs --location')
    .option('--location <HINTS>', 'where others connect, as tcp:HOST:PORT; needs --port')
    .option('--listen <KIND>', 'tcp or none', 'tcp');
}

/** The value of --hostname, without the brackets of an IPv6 address. */
export function parseHostname(text: string): string {
  const host = text.trim().replace(/^\[(.*)\]$/, '$1');
  if (!isIPv6(host) && !/^[\w.-]+$/.test(host)) {
    throw new UsageError('--hostname: expected a host name or an address, without a port');
  }
  parseFlag('--hostname', formatLocation({ host, port: 1 }), parseLocations);
  return host;
}

function wantsToListen(listen: string): boolean {
  const kinds = listen.split(',').map((kind) => kind.trim());
  for (const kind of kinds) {
    if (kind === 'tor' || kind === 'i2p') {
      const network = kind === 'tor' ? 'Tor' : 'I2P';
      throw new UsageError(`--listen=${kind} is not supported: tahoe-drive has no ${network}`);
    }
  }
  if (kinds.every((kind) => kind === 'tcp')) return true;
  if (kinds.every((kind) => kind === 'none')) return false;
  throw new UsageError('--listen must be tcp or none');
}

/** Undefined for --listen=none. */
export async function listeningOf(flags: ListeningFlags): Promise<Listening | undefined> {
  const { listen, hostname, port, location } = flags;
  if (!wantsToListen(listen)) {
    if ((hostname ?? port ?? location) === undefined) return undefined;
    throw new UsageError('--hostname, --port and --location cannot be used with --listen=none');
  }
  if (hostname !== undefined) {
    if ((port ?? location) !== undefined) {
      throw new UsageError(
        '--hostname cannot be used with --port or --location; give it alone, or those two',
      );
    }
    return listeningAt(parseHostname(hostname), await unusedPort());
  }
  if (port === undefined || location === undefined) {
    if (port !== undefined) throw new UsageError('--port must be used with --location, as in tcp:HOST:PORT');
    if (location !== undefined) throw new UsageError('--location must be used with --port, as in tcp:PORT');
    throw new UsageError('--listen=tcp requires --hostname, the name at which others reach this machine');
  }
  // Tahoe-LAFS takes a space after a comma for a part of the next item.
  const itemsOf = (flag: string, text: string): string[] => oneLine(flag, text).split(/\s*,\s*/);
  const endpoints = itemsOf('--port', port).map((item) => item.replace(/^(?=\d+$)/, 'tcp:'));
  const hints = itemsOf('--location', location).join(',');
  for (const endpoint of endpoints) parseFlag('--port', endpoint, parseListenEndpoint);
  parseFlag('--location', hints, parseLocations);
  return { port: endpoints.join(','), location: hints };
}
