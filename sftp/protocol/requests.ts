import { readAttributes } from './attributes.js';
import type { WantedAttributes } from './attributes.js';
import { FieldReader, ProtocolError } from './wire.js';

// SFTP version 3 (draft-ietf-secsh-filexfer-02), and the extensions in OpenSSH's PROTOCOL file.

export const OPEN_FLAGS = { write: 2, append: 4, create: 8, truncate: 16, exclusive: 32 };

export interface CopyRequest {
  readonly from: Buffer;
  readonly fromOffset: number;
  /** 0 means all the rest. */
  readonly length: number;
  readonly to: Buffer;
  readonly toOffset: number;
}

type OnPath = 'lstat' | 'stat' | 'opendir' | 'remove' | 'rmdir' | 'realpath' | 'readlink';
type OnHandle = 'close' | 'fstat' | 'readdir' | 'fstatvfs' | 'fsync';

export type Request =
  | { kind: 'init' | 'limits' | 'unsupported' | 'malformed' }
  | { kind: OnPath | 'statvfs' | 'expand-path'; path: Buffer }
  | { kind: OnHandle; handle: Buffer }
  | { kind: 'setstat' | 'lsetstat' | 'mkdir'; path: Buffer; attributes: WantedAttributes }
  | { kind: 'fsetstat'; handle: Buffer; attributes: WantedAttributes }
  | { kind: 'open'; path: Buffer; flags: number; attributes: WantedAttributes }
  | { kind: 'read'; handle: Buffer; offset: number; length: number }
  | { kind: 'write'; handle: Buffer; offset: number; data: Buffer }
  | { kind: 'rename' | 'posix-rename'; from: Buffer; to: Buffer }
  | { kind: 'symlink'; target: Buffer; path: Buffer }
  | ({ kind: 'copy-data' } & CopyRequest);

type Parser = (fields: FieldReader) => Request;

function onPath(kind: OnPath | 'statvfs' | 'expand-path'): Parser {
  return (fields) => ({ kind, path: fields.string() });
}

function onHandle(kind: OnHandle): Parser {
  return (fields) => ({ kind, handle: fields.string() });
}

function withAttributes(kind: 'setstat' | 'lsetstat' | 'mkdir'): Parser {
  return (fields) => ({ kind, path: fields.string(), attributes: readAttributes(fields) });
}

function move(kind: 'rename' | 'posix-rename'): Parser {
  return (fields) => ({ kind, from: fields.string(), to: fields.string() });
}

function copy(fields: FieldReader): Request {
  const source = { from: fields.string(), fromOffset: fields.uint64(), length: fields.uint64() };
  return { kind: 'copy-data', ...source, to: fields.string(), toOffset: fields.uint64() };
}

export const EXTENSIONS = new Map<string, { readonly version: string; readonly parse: Parser }>([
  ['posix-rename@openssh.com', { version: '1', parse: move('posix-rename') }],
  ['statvfs@openssh.com', { version: '2', parse: onPath('statvfs') }],
  ['fstatvfs@openssh.com', { version: '2', parse: onHandle('fstatvfs') }],
  ['fsync@openssh.com', { version: '1', parse: onHandle('fsync') }],
  ['lsetstat@openssh.com', { version: '1', parse: withAttributes('lsetstat') }],
  ['limits@openssh.com', { version: '1', parse: () => ({ kind: 'limits' }) }],
  ['expand-path@openssh.com', { version: '1', parse: onPath('expand-path') }],
  ['copy-data', { version: '1', parse: copy }],
]);

const PARSERS: Partial<Record<number, Parser>> = {
  1: () => ({ kind: 'init' }),
  3: (fields) => ({
    kind: 'open',
    path: fields.string(),
    flags: fields.uint32(),
    attributes: readAttributes(fields),
  }),
  4: onHandle('close'),
  5: (fields) => ({
    kind: 'read',
    handle: fields.string(),
    offset: fields.uint64(),
    length: fields.uint32(),
  }),
  6: (fields) => ({ kind: 'write', handle: fields.string(), offset: fields.uint64(), data: fields.string() }),
  7: onPath('lstat'),
  8: onHandle('fstat'),
  9: withAttributes('setstat'),
  10: (fields) => ({ kind: 'fsetstat', handle: fields.string(), attributes: readAttributes(fields) }),
  11: onPath('opendir'),
  12: onHandle('readdir'),
  13: onPath('remove'),
  14: withAttributes('mkdir'),
  15: onPath('rmdir'),
  16: onPath('realpath'),
  17: onPath('stat'),
  18: move('rename'),
  19: onPath('readlink'),
  // The draft has the link first. OpenSSH swapped the two, and clients follow OpenSSH.
  20: (fields) => ({ kind: 'symlink', target: fields.string(), path: fields.string() }),
  200: (fields) => EXTENSIONS.get(fields.string().toString())?.parse(fields) ?? { kind: 'unsupported' },
};

/** For a packet from the framer. In INIT, the id is the client's version. */
export function parseRequest(packet: Buffer): { id: number; request: Request } {
  const fields = new FieldReader(packet);
  const parse = PARSERS[fields.byte()];
  const id = fields.uint32();
  try {
    return { id, request: parse?.(fields) ?? { kind: 'unsupported' } };
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    return { id, request: { kind: 'malformed' } };
  }
}
