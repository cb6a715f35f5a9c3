import { once } from 'node:events';
import { createServer } from 'node:net';
import type { Server, Socket } from 'node:net';
import { TahoeError, hasCode, messageOf } from '../errors.js';
import type { ListenEndpoint } from './endpoint.js';

/** Every TLS connection starts with this record type. Foolscap starts with `GET`, in the clear. */
const TLS_HANDSHAKE = 0x16;
const FIRST_BYTE_TIMEOUT_MS = 30_000;
const MAX_CONNECTIONS = 4096;
/** Past this, the connection that has been silent for longest makes room. */
const MAX_SILENT_CONNECTIONS = 512;

interface Protocol {
  /** No byte has been taken from the socket. */
  accept(socket: Socket): void;
}

export interface ListenerOptions {
  /** Absent on a node that serves no storage. */
  readonly https?: Protocol | undefined;
  readonly foolscap: Protocol;
  readonly warn: (message: string) => void;
}

export interface Listener {
  /** Also ends the connections that were handed on. */
  close(): void;
}

export function cannotListen({ host, port }: ListenEndpoint, error: unknown, remedy: string): TahoeError {
  let cause = messageOf(error);
  if (hasCode(error, 'EADDRINUSE')) cause = 'another program listens there';
  if (hasCode(error, 'EACCES')) cause = 'this user may not use that port';
  if (hasCode(error, 'EADDRNOTAVAIL', 'ENOTFOUND')) cause = 'this machine has no such address';
  return new TahoeError(`cannot listen on port ${port} of ${host}: ${cause}; ${remedy}`);
}

/** Serves both protocols on each endpoint, as Tahoe-LAFS does. */
export async function listen(
  endpoints: readonly ListenEndpoint[],
  { https, foolscap, warn }: ListenerOptions,
): Promise<Listener> {
  const servers: Server[] = [];
  const sockets = new Set<Socket>();
  const silent = new Set<Socket>();

  function route(socket: Socket): void {
    const timer = setTimeout(() => socket.destroy(), FIRST_BYTE_TIMEOUT_MS).unref();
    const stopWaiting = (): void => {
      clearTimeout(timer);
      silent.delete(socket);
    };
    for (const oldest of silent) {
      if (silent.size < MAX_SILENT_CONNECTIONS) break;
      silent.delete(oldest);
      oldest.destroy();
    }
    sockets.add(socket);
    silent.add(socket);
    socket.on('error', () => socket.destroy());
    socket.once('close', () => {
      stopWaiting();
      sockets.delete(socket);
    });
    socket.once('readable', () => {
      stopWaiting();
      const start = socket.read() as Buffer | null;
      const protocol = start?.[0] === TLS_HANDSHAKE ? https : foolscap;
      if (!start || !protocol) return void socket.destroy();
      socket.unshift(start);
      // A stream cannot start to flow until the tick after its last `readable` listener has gone.
      process.nextTick(() => protocol.accept(socket));
    });
  }

  function close(): void {
    for (const server of servers) server.close();
    for (const socket of sockets) socket.destroy();
  }

  for (const endpoint of endpoints) {
    const server = createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 }, route);
    server.maxConnections = MAX_CONNECTIONS;
    // `tcp:3457,tcp6:3457` needs the second to leave IPv4 to the first.
    const ipv6Only = endpoints.some((other) => other !== endpoint && other.port === endpoint.port);
    try {
      await once(server.listen({ ...endpoint, ipv6Only }), 'listening');
    } catch (error) {
      close();
      throw cannotListen(endpoint, error, 'change tub.port in tahoe.cfg');
    }
    servers.push(server.on('error', (error) => warn(`cannot accept a connection: ${error.message}`)));
  }
  return { close };
}
