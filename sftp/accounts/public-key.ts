import { createHash, createPublicKey } from 'node:crypto';
import ssh2 from 'ssh2';
import type { ParsedKey } from 'ssh2';
import { FormatError } from '../../grid/errors.js';

const KEY_TYPE = /^(?:ssh-(?:ed25519|rsa|dss)|ecdsa-sha2-nistp(?:256|384|521))$/;
const MIN_BITS = 1024;
const MAX_BITS = 16_384;

export function looksLikeKeyType(word: string): boolean {
  return /^(?:ssh-|ecdsa-sha2-|rsa-sha2-|sk-(?:ssh|ecdsa)-)/.test(word);
}

/** As `ssh-keygen -l` prints it. */
export function fingerprintOf(key: ParsedKey): string {
  return `SHA256:${createHash('sha256').update(key.getPublicSSH()).digest('base64').replace(/=+$/, '')}`;
}

export function formatPublicKey(key: ParsedKey): string {
  return `${key.type} ${key.getPublicSSH().toString('base64')}`;
}

/** Undefined unless OpenSSL can use the key too. ssh2 both returns errors and throws them. */
export function tryParseKey(text: string): ParsedKey | undefined {
  try {
    const key = ssh2.utils.parseKey(text);
    if (key instanceof Error) return undefined;
    createPublicKey(key.getPublicPEM());
    return key;
  } catch {
    return undefined;
  }
}

export function parsePublicKey(type: string, base64: string): ParsedKey {
  // Tahoe-LAFS's manual spells it so, and it goes by the type inside the key.
  const known = type === 'ssh-dsa' ? 'ssh-dss' : type;
  if (!KEY_TYPE.test(known))
    throw new FormatError('this type of key is not supported; use an Ed25519, ECDSA or RSA key');
  const key = tryParseKey(`${known} ${base64}`);
  if (!key?.getPublicSSH().equals(Buffer.from(base64, 'base64')))
    throw new FormatError('the key is damaged; copy it whole from its .pub file, on one line');
  const bits = createPublicKey(key.getPublicPEM()).asymmetricKeyDetails?.modulusLength ?? MIN_BITS;
  if (bits < MIN_BITS || bits > MAX_BITS)
    throw new FormatError(`the key has ${bits} bits; use one of ${MIN_BITS} to ${MAX_BITS}`);
  return key;
}
