import { FormatError } from '../errors.js';

const MAX_LENGTH = 4096;

/** Names an object in a tub. The swissnum is a secret. */
export interface Furl {
  /** The SHA-1 hash of the tub's certificate, in base32. */
  readonly tubId: string;
  readonly hints: readonly string[];
  readonly swissnum: string;
}

export interface TcpAddress {
  readonly host: string;
  readonly port: number;
}

export function parseFurl(text: string): Furl {
  if (text.length > MAX_LENGTH) throw new FormatError(`a FURL may have at most ${MAX_LENGTH} characters`);
  // Foolscap reserves what follows the tub id's 32 letters for extensions.
  const [, tubId, hints, swissnum] = /^pb:\/\/([a-z2-7]{32})[^@]*@([^/]*)\/(\S+)$/i.exec(text.trim()) ?? [];
  if (tubId === undefined || hints === undefined || swissnum === undefined) {
    throw new FormatError('a FURL has the form pb://TUBID@tcp:HOST:PORT/SECRET; copy it again, whole');
  }
  return { tubId: tubId.toLowerCase(), hints: splitHints(hints), swissnum };
}

function splitHints(hints: string): string[] {
  return hints
    .split(',')
    .map((hint) => hint.trim())
    .filter((hint) => hint !== '');
}

export function formatFurl({ tubId, hints, swissnum }: Furl): string {
  return `pb://${tubId}@${hints.join(',')}/${swissnum}`;
}

/** Undefined for every hint that is not plain TCP. Even looking up a hidden service's name would reveal it. */
export function tcpAddressOf(hint: string): TcpAddress | undefined {
  const [, ipv6, name, digits] =
    /^(?:tcp:)?(?:\[([\da-fA-F:.]+(?:%[\w.-]+)?)\]|([\w.-]+)):(\d{1,5})$/.exec(hint) ?? [];
  const host = ipv6 ?? name;
  const port = Number(digits);
  if (host === undefined || port < 1 || port > 65535) return undefined;
  return /\.(onion|i2p)\.?$/i.test(host) || /^(tor|i2p):/.test(hint) ? undefined : { host, port };
}
