import { type KeyObject, createPublicKey, sign, verify } from 'node:crypto';
import { fromBase32, toBase32 } from '../encoding/base32.js';
import { FormatError } from '../errors.js';
import { Tuple, type Value, asBytes, asItems } from '../foolscap/values.js';
import { INTRODUCER_LIMITS } from './protocol.js';

/** A JSON object. Its signature shows who wrote it, not that its fields make sense. */
export type Announcement = Readonly<Record<string, unknown>>;

export interface Announced {
  /** `v0-` and the signer's public key. */
  readonly serverId: string;
  readonly serviceName: string;
  readonly announcement: Announcement;
  /** What it counts for in the limits. */
  readonly bytes: number;
}

const KEY_LENGTH = 32;
const SIGNATURE_LENGTH = 64;
const { announcementBytes, announcementDepth, nameLength, valueBytes } = INTRODUCER_LIMITS;

export function serverIdOf(signingKey: KeyObject): string {
  return `v0-${toBase32(createPublicKey(signingKey).export({ type: 'spki', format: 'der' }).subarray(-KEY_LENGTH))}`;
}

/** Each signer has one current announcement for each service. */
export function slotOf({ serverId, serviceName }: Announced): string {
  return `${serverId} ${serviceName}`;
}

export function signAnnouncement(announcement: Announcement, signingKey: KeyObject): Tuple {
  const message = Buffer.from(JSON.stringify(announcement));
  const signature = `v0-${toBase32(sign(null, message, signingKey))}`;
  return new Tuple([message, Buffer.from(signature), Buffer.from(serverIdOf(signingKey))]);
}

function versionedBytes(text: string, length: number): Buffer {
  if (!text.startsWith('v0-') || text.length !== 3 + Math.ceil((length * 8) / 5)) {
    throw new FormatError('its key or signature is not of the v0 form');
  }
  return fromBase32(text.slice(3));
}

/** Gives the number of values in it. */
function checkShape(value: unknown, depth: number): number {
  if (typeof value === 'string' && /\p{Cs}/u.test(value)) throw new FormatError('it holds broken text');
  if (typeof value !== 'object' || value === null) return 1;
  if (depth > announcementDepth) throw new FormatError(`it is nested more than ${announcementDepth} deep`);
  let count = 1;
  for (const [name, member] of Object.entries(value)) {
    if (name.length > nameLength)
      throw new FormatError(`a field's name has more than ${nameLength} characters`);
    checkShape(name, depth);
    count += checkShape(member, depth + 1);
  }
  return count;
}

/** Also refuses what would make a Python subscriber throw, and lose the rest of the delivery. */
export function checkAnnouncement(serverId: string, content: unknown): Announced {
  versionedBytes(serverId, KEY_LENGTH);
  if (typeof content !== 'object' || content === null) throw new FormatError('it is not a JSON object');
  const leastBytes = checkShape(content, 1) * valueBytes;
  if (leastBytes > announcementBytes)
    throw new FormatError(`it has more than ${announcementBytes / valueBytes} values`);
  const announcement = content as Announcement;
  const {
    'service-name': serviceName,
    'anonymous-storage-FURL': furl,
    nickname = '',
    seqnum = 0,
  } = announcement;
  if (typeof serviceName !== 'string' || serviceName.length > nameLength)
    throw new FormatError('it names no service');
  if (typeof nickname !== 'string') throw new FormatError('its nickname is not text');
  if (!Number.isSafeInteger(seqnum)) throw new FormatError('its sequence number is not an integer');
  if (furl !== undefined && !(typeof furl === 'string' && /^pb:\/\/[a-z2-7]+@[^/]*\/.+$/i.test(furl))) {
    throw new FormatError('its storage FURL is malformed');
  }
  const bytes = Math.max(leastBytes, Buffer.byteLength(JSON.stringify(announcement)));
  return { serverId, serviceName, announcement, bytes };
}

/** Throws `FormatError` unless the announcement is signed by the key that it names, and is within limits. */
export function verifyAnnouncement(signed: Value | undefined): Announced {
  const parts = asItems(signed);
  if (parts.length !== 3 || parts.includes(null)) throw new FormatError('it is not signed');
  const [message, signature, key] = [asBytes(parts[0]), asBytes(parts[1]), asBytes(parts[2])];
  if (message.length > announcementBytes)
    throw new FormatError(`it has more than ${announcementBytes} bytes`);
  const serverId = key.toString('latin1');
  const x = versionedBytes(serverId, KEY_LENGTH).toString('base64url');
  const publicKey = createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x }, format: 'jwk' });
  if (!verify(null, message, publicKey, versionedBytes(signature.toString('latin1'), SIGNATURE_LENGTH))) {
    throw new FormatError('its signature is wrong');
  }
  let content: unknown;
  try {
    content = JSON.parse(new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(message));
  } catch {
    throw new FormatError('it is not JSON');
  }
  const checked = checkAnnouncement(serverId, content);
  return { ...checked, bytes: Math.max(checked.bytes, message.length) };
}

/** False for a repeat or a replay. An announcement without a sequence number gives way to any other. */
export function supersedes(next: Announcement, current: Announcement): boolean {
  if (typeof current.seqnum !== 'number') return JSON.stringify(next) !== JSON.stringify(current);
  return typeof next.seqnum === 'number' && next.seqnum > current.seqnum;
}
