import { open } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import { FormatError } from '../../../grid/errors.js';

/*
 * A connection carries one request, then replies until a result or an error. Each message is a line of JSON.
 * Closing the connection cancels the request.
 */

/** Raise it when a method changes its meaning. A new method needs no new version. */
export const PROTOCOL_VERSION = 1;
export const MAX_MESSAGE_BYTES = 1024 * 1024;
export const HEARTBEAT_MS = 1000;

const NEWLINE = 0x0a;

export interface Request {
  readonly version: number;
  readonly method: string;
  readonly params: object;
}

export type Reply =
  | { readonly type: 'heartbeat' }
  | { readonly type: 'progress'; readonly value: unknown }
  | { readonly type: 'result'; readonly value: unknown }
  | { readonly type: 'error'; readonly message: string; readonly bug: boolean }
  /** The request was not begun. It may be put to the next daemon. */
  | { readonly type: 'stopping' };

function tooLarge(): FormatError {
  return new FormatError(`a control message is larger than the limit of ${MAX_MESSAGE_BYTES} bytes`);
}

export function encodeMessage(message: Request | Reply): string {
  const line = JSON.stringify(message);
  if (Buffer.byteLength(line) > MAX_MESSAGE_BYTES) throw tooLarge();
  return `${line}\n`;
}

function decodeMessage(line: Buffer): object {
  try {
    const message: unknown = JSON.parse(line.toString());
    if (typeof message === 'object' && message !== null) return message;
  } catch {
    // The parser's own message quotes the text, which may hold a cap.
  }
  throw new FormatError('a control message is not a JSON object');
}

/** Leaves the socket open when the caller stops reading. */
export async function* readMessages(socket: Socket): AsyncGenerator<object, void> {
  let parts: Buffer[] = [];
  let size = 0;
  for await (let chunk of socket.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    while (chunk.length > 0) {
      const end = chunk.indexOf(NEWLINE);
      const part = end < 0 ? chunk : chunk.subarray(0, end);
      parts.push(part);
      size += part.length;
      if (size > MAX_MESSAGE_BYTES) throw tooLarge();
      if (end < 0) break;
      yield decodeMessage(Buffer.concat(parts));
      [parts, size, chunk] = [[], 0, chunk.subarray(end + 1)];
    }
  }
}

interface SocketAddress {
  readonly path: string;
  release(): Promise<void>;
}

/**
 * The address of a socket in NODEDIR/private, good until it is released. An address holds only 108 bytes,
 * so this one goes through a descriptor of the directory.
 */
export async function socketAddress(nodeDirectory: string, name: string): Promise<SocketAddress> {
  const directory = await open(join(nodeDirectory, 'private'), 'r');
  return { path: `/proc/self/fd/${directory.fd}/${name}`, release: () => directory.close() };
}

export function controlAddress(nodeDirectory: string): Promise<SocketAddress> {
  return socketAddress(nodeDirectory, 'control.sock');
}
