import { createHash } from 'node:crypto';
import { KEY_LENGTH, isMutable, isWritable } from '../caps/cap.js';
import type { FileCap } from '../caps/cap.js';
import { parseCapOrUnknown } from '../caps/parse.js';
import { aesCtr } from '../crypto/aes.js';
import { taggedHash, taggedPairHash } from '../crypto/tagged-hash.js';
import { netstring, readNetstring } from '../encoding/netstring.js';
import { FormatError } from '../errors.js';
import type { DirectoryEntry } from './listing.js';
import { tryParseMetadata } from './metadata.js';

// A row is a netstring of four netstrings: name, read cap, write cap under the directory's write key, metadata.

const SALT_LENGTH = 16;
const MAC_LENGTH = 32;
const CLAIM = /^(?:ro|imm)\./;

export type RowFields = [name: Buffer, readCap: Buffer, sealedWriteCap: Buffer, metadata: Buffer];

export function splitRow(row: Buffer): RowFields {
  const name = readNetstring(row, 0);
  const readCap = readNetstring(row, name.next);
  const writeCap = readNetstring(row, readCap.next);
  return [name.value, readCap.value, writeCap.value, readNetstring(row, writeCap.next).value];
}

function capKey(writeKey: Buffer, salt: Buffer): Buffer {
  const tag = 'allmydata_mutable_writekey_and_salt_to_dirnode_child_capkey_v1';
  return taggedPairHash(tag, salt, writeKey, KEY_LENGTH);
}

/** Like HMAC, but Tahoe-LAFS does not pad the key. No reader checks it, since the file is signed. */
function mac(key: Buffer, data: Buffer): Buffer {
  const hash = (mask: number, bytes: Buffer): Buffer =>
    createHash('sha256')
      .update(key.map((byte) => byte ^ mask))
      .update(bytes)
      .digest();
  return hash(0x5c, hash(0x36, data));
}

function seal(writeKey: Buffer, writeCap: string): Buffer {
  const salt = taggedHash('allmydata_dirnode_child_rwcap_to_salt_v1', writeCap, SALT_LENGTH);
  const key = capKey(writeKey, salt);
  const sealed = Buffer.concat([salt, aesCtr(key, Buffer.from(writeCap))]);
  return Buffer.concat([sealed, mac(key, sealed)]);
}

function unseal(writeKey: Buffer, sealed: Buffer): string {
  if (sealed.length <= SALT_LENGTH + MAC_LENGTH) return '';
  const key = capKey(writeKey, sealed.subarray(0, SALT_LENGTH));
  return capText(aesCtr(key, sealed.subarray(SALT_LENGTH, -MAC_LENGTH)));
}

/** Writers may pad a cap with spaces to hide its length. */
export function capText(bytes: Buffer): string {
  let end = bytes.length;
  while (bytes[end - 1] === 0x20) end--;
  return bytes.toString('utf8', 0, end);
}

const MUTABLE_SCHEME = /^(?:ro\.|imm\.)?URI:(?:SSK|MDMF|DIR2|DIR2-MDMF)(?:-RO|-Verifier)?:/;

/** By its scheme alone, since this is asked of every row. */
export function isKnownMutable(readCap: string): boolean {
  return MUTABLE_SCHEME.test(readCap);
}

export function decodeRow(directory: FileCap, name: string, row: Buffer): DirectoryEntry {
  const [, stored, sealed, metadata] = splitRow(row);
  let readCap = capText(stored);
  // An immutable directory vouches for its children, even those of a kind that this program does not know.
  if (!isMutable(directory) && readCap !== '' && parseCapOrUnknown(readCap).kind === 'unknown') {
    readCap = `imm.${readCap.replace(CLAIM, '')}`;
  }
  const writeCap = directory.kind === 'mutable-write' ? unseal(directory.writeKey, sealed) : '';
  return { name, readCap, writeCap, metadata: metadata.toString() };
}

/** The slot implies the claim that is left off. Every reader sees it, so a write cap is diminished. */
function storedReadCap(readCap: string, immutable: boolean): string {
  const text = readCap.replace(immutable ? CLAIM : /^ro\./, '');
  const bare = text.trim().replace(CLAIM, '');
  if (!isKnownMutable(bare)) return text;
  const cap = parseCapOrUnknown(bare);
  return cap.kind !== 'unknown' && isWritable(cap) ? cap.readOnly().reveal() : text;
}

/** Makes the rows of one directory, which is immutable when there is no write key. */
export function rowEncoder(writeKey: Buffer | undefined): (name: string, entry: DirectoryEntry) => Buffer {
  const noWriteCap = writeKey ? seal(writeKey, '') : Buffer.alloc(0);
  return (name, { readCap, writeCap, metadata }) => {
    const refuse = (problem: string): never => {
      throw new FormatError(`cannot link ${JSON.stringify(name)}: ${problem}`);
    };
    if (/\p{Surrogate}/u.test(name)) refuse('the name is not valid Unicode; choose another');
    // Tahoe-LAFS cannot list a directory in which one entry has other metadata.
    if (!tryParseMetadata(metadata)) refuse('its metadata is not a JSON object; replace the metadata');
    if (!writeKey && (writeCap !== '' || isKnownMutable(readCap))) {
      refuse('an immutable directory cannot hold a mutable child; link an immutable copy');
    }
    const sealed = writeKey && writeCap !== '' ? seal(writeKey, writeCap) : noWriteCap;
    const fields = [name, storedReadCap(readCap, !writeKey), sealed, metadata];
    return netstring(Buffer.concat(fields.map((field) => netstring(field))));
  };
}
