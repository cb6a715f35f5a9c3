// From a raw socket to TLS: an HTTP upgrade that names the tub, then certificates from both sides.
import { createHash } from 'node:crypto';
import { type Socket, connect } from 'node:net';
import { type SecureContext, TLSSocket, connect as connectTls } from 'node:tls';
import { toBase32 } from '../encoding/base32.js';
import { onAbort } from '../tasks/abort.js';
import { ProtocolError } from './errors.js';
import type { TcpAddress } from './furl.js';
import { LIMITS } from './limits.js';

const BLOCK_END = '\r\n\r\n';

/** A stream whose far end has proved that it holds the key of `tubId`. */
export interface SecureStream {
  readonly socket: TLSSocket;
  readonly tubId: string;
  readonly address: string;
}

export function tubIdOfCertificate(der: Uint8Array): string {
  return toBase32(createHash('sha1').update(der).digest());
}

/** Unlike `events.once`, this also fails when the socket closes without an error. */
function next(socket: Socket, event: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const settle = (): void => {
      socket.off(event, settle).off('close', settle).off('end', settle);
      if (socket.destroyed || socket.readableEnded) reject(socket.errored ?? new Error('the peer hung up'));
      else resolve();
    };
    socket.on(event, settle).on('close', settle).on('end', settle);
    if (socket.destroyed || socket.readableEnded) settle();
  });
}

/** The lines up to the next empty one. What follows stays in the socket. */
export async function readBlock(socket: Socket): Promise<string[]> {
  let seen = Buffer.alloc(0);
  for (;;) {
    const chunk = socket.read() as Buffer | null;
    if (!chunk) {
      await next(socket, 'readable');
      continue;
    }
    seen = Buffer.concat([seen, chunk]);
    const end = seen.indexOf(BLOCK_END);
    // The last bytes may be the start of the block's end.
    if ((end < 0 ? seen.length - (BLOCK_END.length - 1) : end) > LIMITS.negotiationBlockBytes) {
      throw new ProtocolError('its greeting is too long');
    }
    if (end < 0) continue;
    socket.unshift(seen.subarray(end + BLOCK_END.length));
    return seen.toString('latin1', 0, end).split('\r\n');
  }
}

export function writeBlock(socket: Socket, lines: readonly string[]): void {
  socket.write(lines.join('\r\n') + BLOCK_END);
}

/** Errors reach whoever next waits on the socket. */
function guard<Kind extends Socket>(socket: Kind, signal: AbortSignal): Kind {
  socket.on('error', () => socket.destroy());
  socket.once(
    'close',
    onAbort(signal, (reason) => socket.destroy(reason)),
  );
  return socket;
}

async function identify(socket: TLSSocket, address: string): Promise<SecureStream> {
  await next(socket, 'secure');
  const certificate = socket.getPeerX509Certificate();
  if (!certificate) throw new ProtocolError('it showed no certificate');
  return { socket, tubId: tubIdOfCertificate(certificate.raw), address };
}

export async function dial(
  { host, port }: TcpAddress,
  tubId: string,
  secureContext: SecureContext,
  signal: AbortSignal,
): Promise<SecureStream> {
  const socket = guard(connect({ host, port, noDelay: true, autoSelectFamily: true }), signal);
  try {
    writeBlock(socket, [
      `GET /id/${tubId} HTTP/1.1`,
      `Host: ${host}`,
      'Upgrade: TLS/1.0',
      'Connection: Upgrade',
    ]);
    const [status = ''] = await readBlock(socket);
    if (!/^HTTP\/1\.[01] 101\b/.test(status))
      throw new ProtocolError('another node or program listens there');
    // No authority vouches for a tub. Its id is checked instead, before anything is sent.
    const tls = guard(connectTls({ socket, secureContext, rejectUnauthorized: false }), signal);
    const stream = await identify(tls, `${host}:${port}`);
    if (stream.tubId !== tubId) throw new ProtocolError('its certificate does not match the FURL');
    return stream;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

export async function answer(
  socket: Socket,
  tubId: string,
  secureContext: SecureContext,
  signal: AbortSignal,
): Promise<SecureStream> {
  const address = `${socket.remoteAddress ?? 'unknown'}:${socket.remotePort ?? 0}`;
  const [request = ''] = await readBlock(guard(socket, signal).setNoDelay());
  if (!request.startsWith(`GET /id/${tubId} `)) {
    writeBlock(socket, ['HTTP/1.1 500 Internal Server Error: unknown TubID']);
    throw new ProtocolError('it asked for another tub');
  }
  writeBlock(socket, ['HTTP/1.1 101 Switching Protocols', 'Upgrade: TLS/1.0, PB/1.0', 'Connection: Upgrade']);
  const options = { isServer: true, secureContext, requestCert: true, rejectUnauthorized: false };
  return identify(guard(new TLSSocket(socket, options), signal), address);
}
