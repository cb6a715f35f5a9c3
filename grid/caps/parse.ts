import { fromBase32 } from '../encoding/base32.js';
import { FormatError } from '../errors.js';
import {
  ChkCap,
  ChkVerifyCap,
  DirectoryCap,
  DirectoryVerifyCap,
  KEY_LENGTH,
  LiteralCap,
  MutableReadCap,
  MutableVerifyCap,
  MutableWriteCap,
  UnknownCap,
  isMutable,
  isWritable,
} from './cap.js';
import type { Cap, ChkParameters, FileCap, FileVerifyCap, KnownCap, MutableFormat } from './cap.js';

const HASH_LENGTH = 32;
const MAX_SHARES = 256;

type FileParser = (fields: string[]) => FileCap | FileVerifyCap;

function expectCount(fields: string[], count: number): void {
  if (fields.length !== count) throw new FormatError(`expected ${count} fields, found ${fields.length}`);
}

function bytesField(text: string | undefined, length: number): Buffer {
  const letters = Math.ceil((length * 8) / 5);
  if (text?.length !== letters) {
    throw new FormatError(`expected a field of ${letters} letters, found ${text?.length ?? 0}`);
  }
  return fromBase32(text);
}

function numberField(text: string | undefined): number {
  if (!/^\d+$/.test(text ?? '') || !Number.isSafeInteger(Number(text))) {
    throw new FormatError('expected a whole number');
  }
  return Number(text);
}

function chk(Kind: new (first: Buffer, parameters: ChkParameters) => ChkCap | ChkVerifyCap): FileParser {
  return (fields) => {
    expectCount(fields, 5);
    const needed = numberField(fields[2]);
    const total = numberField(fields[3]);
    if (needed < 1 || needed > total || total > MAX_SHARES) {
      throw new FormatError(`${needed}-of-${total} is not a possible encoding`);
    }
    const uriExtensionHash = bytesField(fields[1], HASH_LENGTH);
    const size = numberField(fields[4]);
    return new Kind(bytesField(fields[0], KEY_LENGTH), { uriExtensionHash, needed, total, size });
  };
}

function mutable(
  Kind: typeof MutableWriteCap | typeof MutableReadCap | typeof MutableVerifyCap,
  format: MutableFormat,
): FileParser {
  return (fields) => {
    // MDMF caps may carry hints after the fingerprint, which readers ignore.
    if (format === 'SDMF') expectCount(fields, 2);
    return new Kind(format, bytesField(fields[0], KEY_LENGTH), bytesField(fields[1], HASH_LENGTH));
  };
}

function literal(fields: string[]): LiteralCap {
  expectCount(fields, 1);
  return new LiteralCap(fromBase32(fields[0] ?? ''));
}

function directory(parseFile: FileParser): (fields: string[]) => KnownCap {
  return (fields) => {
    const file = parseFile(fields);
    const verifyOnly = file.kind === 'chk-verify' || file.kind === 'mutable-verify';
    return verifyOnly ? new DirectoryVerifyCap(file) : new DirectoryCap(file);
  };
}

const FILE_SCHEMES: [file: string, directory: string, parse: FileParser][] = [
  ['LIT', 'DIR2-LIT', literal],
  ['CHK', 'DIR2-CHK', chk(ChkCap)],
  ['CHK-Verifier', 'DIR2-CHK-Verifier', chk(ChkVerifyCap)],
  ['SSK', 'DIR2', mutable(MutableWriteCap, 'SDMF')],
  ['SSK-RO', 'DIR2-RO', mutable(MutableReadCap, 'SDMF')],
  ['SSK-Verifier', 'DIR2-Verifier', mutable(MutableVerifyCap, 'SDMF')],
  ['MDMF', 'DIR2-MDMF', mutable(MutableWriteCap, 'MDMF')],
  ['MDMF-RO', 'DIR2-MDMF-RO', mutable(MutableReadCap, 'MDMF')],
  ['MDMF-Verifier', 'DIR2-MDMF-Verifier', mutable(MutableVerifyCap, 'MDMF')],
];

const PARSERS = new Map<string, (fields: string[]) => KnownCap>();
for (const [fileScheme, directoryScheme, parse] of FILE_SCHEMES) {
  PARSERS.set(fileScheme, parse).set(directoryScheme, directory(parse));
}

/** Reads a cap. One of an unknown kind is kept as it is; a damaged one of a known kind is an error. */
export function parseCap(text: string): Cap {
  const [, claim, scheme = '', fields = ''] = /^(?:(ro|imm)\.)?URI:([^:]*):(.*)$/s.exec(text) ?? [];
  const parse = PARSERS.get(scheme);
  if (!parse) return new UnknownCap(text);
  try {
    const cap = parse(fields.split(':'));
    if (claim === 'imm' && isMutable(cap)) throw new FormatError('it is marked immutable but is not');
    if (claim === 'ro' && isWritable(cap)) throw new FormatError('it is marked read-only but is not');
    return cap;
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    throw new FormatError(`malformed URI:${scheme} cap (${error.message}); check that it was copied whole`);
  }
}

/** For caps found in directories, where one bad entry must not make the others unreadable. */
export function parseCapOrUnknown(text: string): Cap {
  try {
    return parseCap(text);
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    return new UnknownCap(text);
  }
}
