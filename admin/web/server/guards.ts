import type { IncomingMessage, ServerResponse } from 'node:http';
import { isIP } from 'node:net';

/** What a reply has unless it says otherwise. Were it HTML, it could do nothing. */
const SAFE_HEADERS = {
  'Content-Security-Policy': "sandbox; default-src 'none'",
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
  'X-Frame-Options': 'DENY',
};

export interface Audience {
  /** In lower case. */
  readonly hostNames: readonly string[];
  readonly isLoopbackOnly: boolean;
}

export function setSafeHeaders(response: ServerResponse): void {
  for (const [name, value] of Object.entries(SAFE_HEADERS)) response.setHeader(name, value);
}

export function isLoopback(address: string): boolean {
  return address === '::1' || (isIP(address) === 4 && address.startsWith('127.'));
}

/** A site can point its own name at this machine, and would then share an origin with the gateway. */
function isOwnHost(header: string, { hostNames, isLoopbackOnly }: Audience): boolean {
  // The port is not compared: a tunnel or a proxy has its own.
  const [, bracketed, name = ''] = /^(?:\[([\da-f:.]+)\]|([\w.-]+?)\.?)(?::\d{1,5})?$/i.exec(header) ?? [];
  const host = (bracketed ?? name).toLowerCase();
  if (host === 'localhost' || hostNames.includes(host)) return true;
  return isLoopbackOnly ? isLoopback(host) : isIP(host) !== 0;
}

/** Programs other than browsers send neither header. */
function isCrossSite({ headers }: IncomingMessage): boolean {
  const site = headers['sec-fetch-site'];
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  if (headers.origin === undefined) return false;
  return headers.origin.toLowerCase().replace(/^https?:\/\//, '') !== headers.host?.toLowerCase();
}

/** Why a request that a browser could have sent must be refused, if it must. */
export function objectionTo(request: IncomingMessage, audience: Audience): string | undefined {
  const { method, headers } = request;
  if (headers.host !== undefined && !isOwnHost(headers.host, audience))
    return 'This gateway does not answer to that host name. To allow it, add it to "hosts" under [web] in private/drive.cfg.';
  if (method !== 'GET' && method !== 'HEAD' && isCrossSite(request))
    return "A page from another site may not make changes here. Use the gateway's own pages.";
  return undefined;
}
