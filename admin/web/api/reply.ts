import type { ServerResponse } from 'node:http';
import { WebError } from './errors.js';
import type { WebRequest } from './request.js';

export const PLAIN_TEXT = 'text/plain; charset=utf-8';

export function sendText(response: ServerResponse, text: string, status = response.statusCode): void {
  response.writeHead(status, { 'content-type': PLAIN_TEXT, 'content-length': Buffer.byteLength(text) });
  response.end(text);
}

export function redirect(response: ServerResponse, location: string, status = 302): void {
  response.setHeader('location', location);
  sendText(response, '', status);
}

/** A response that has begun is cut off, so that the client cannot take it for the whole. */
export function sendError(response: ServerResponse, { status, message }: WebError): void {
  if (response.headersSent) {
    response.destroy();
    return;
  }
  response.removeHeader('etag');
  sendText(response, message, status);
}

/** Where `when_done=` leads, with `result` in the place of `%(uri)s`. It must stay on the gateway. */
export function whenDone(request: WebRequest, result = ''): string | undefined {
  const given = request.argument('when_done')?.replaceAll('%(uri)s', encodeURIComponent(result));
  if (!given || request.method !== 'POST') return undefined;
  // Left as it is, a relative address also works behind a proxy that adds a prefix.
  if (/^(?!\/\/)[\w.~%/?=&#-]+$/.test(given)) return given;
  const here = `http://${request.headers.host ?? 'localhost'}${request.message.url ?? '/'}`;
  const url = URL.canParse(given, here) ? new URL(given, here) : undefined;
  if (
    !url ||
    !/^https?:$/.test(url.protocol) ||
    url.host !== new URL(here).host ||
    url.pathname.startsWith('//')
  ) {
    throw new WebError(400, 'when_done= must lead to a page of this gateway');
  }
  return url.pathname + url.search + url.hash;
}
