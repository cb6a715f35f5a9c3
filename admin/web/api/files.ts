import type { IncomingMessage, ServerResponse } from 'node:http';
import { NoSuchChildError } from '../../../grid/directory/errors.js';
import type { WebContext } from '../context.js';
import { WebError, toWebError } from './errors.js';
import { redirect, sendError, sendText, whenDone } from './reply.js';
import { WebRequest } from './request.js';
import { OPERATIONS } from './table.js';
import { resolveTarget } from './target.js';
import type { Target } from './target.js';

const METHODS = ['GET', 'HEAD', 'PUT', 'POST', 'DELETE'];

/** Why the table has no row for a request, in Tahoe-LAFS's words. */
function refusal(method: string, t: string, target: Target): Error {
  const bad = (what: string): Error => new WebError(400, `${what} t=${t}`);
  switch (target.kind) {
    case 'missing':
      return new NoSuchChildError(target.name);
    case 'unlinked':
      return new WebError(400, '/uri accepts only PUT, PUT?t=mkdir, POST?t=upload, and POST?t=mkdir');
    case 'unknown':
      if (method !== 'GET')
        return new WebError(400, 'this cap is damaged, or of a kind that cannot be changed');
      return new WebError(
        400,
        `GET unknown URI type: can only do t=info and t=json, not t=${t}.\n` +
          'Using a webapi server that supports a later version of Tahoe may help.',
      );
    case 'directory':
      if (method === 'PUT') return new WebError(400, 'PUT to a directory');
      return bad(method === 'POST' ? 'POST to a directory with bad' : `${method} directory: bad`);
    case 'file':
      if (method === 'PUT') return bad('PUT to a file: bad');
      return bad(method === 'POST' ? 'POST to file: bad' : `${method} file: bad`);
  }
}

async function dispatch(context: WebContext, request: WebRequest, response: ServerResponse): Promise<void> {
  if (!METHODS.includes(request.method))
    throw new WebError(501, `the methods here are ${METHODS.join(', ')}`);
  await request.readForm();
  // A bad address is refused before anything changes.
  whenDone(request);
  const method = request.method === 'HEAD' ? 'GET' : request.method;
  const t = method === 'DELETE' ? '' : request.t;
  const rows = OPERATIONS.filter((row) => row.method === method && row.t === t);
  const makeParents = rows.some((row) => row.makesParents);
  const target = await resolveTarget(context.grid, request, makeParents);
  const row = rows.find(({ kinds }) => kinds.includes(target.kind));
  if (!row) throw refusal(method, t, target);
  const text = await row.run({ context, request, response, target });
  if (typeof text !== 'string') return;
  const location = whenDone(request, text);
  if (location) redirect(response, location);
  else sendText(response, text);
}

/** Answers a request, failures included. Unless `serve` is given, its path starts with /uri, /named or /file. */
export async function handleFiles(
  context: WebContext,
  message: IncomingMessage,
  response: ServerResponse,
  serve = dispatch,
): Promise<void> {
  const abandoned = new AbortController();
  response.once('close', () => abandoned.abort());
  response.setHeader('x-content-type-options', 'nosniff');
  let request: WebRequest | undefined;
  try {
    request = new WebRequest(message, abandoned.signal, context.scratchDirectory);
    await serve(context, request, response);
  } catch (error) {
    if (!abandoned.signal.aborted && !message.errored) sendError(response, toWebError(error, context));
  } finally {
    await request?.close();
  }
}
