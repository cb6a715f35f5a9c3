import type { IncomingMessage, ServerResponse } from 'node:http';
import { TahoeError } from '../../../grid/errors.js';
import { WebError, toWebError } from '../api/errors.js';
import { handleFiles } from '../api/files.js';
import { sendError } from '../api/reply.js';
import type { WebContext } from '../context.js';
import { serveOperation } from '../operations/status.js';
import type { Html } from '../pages/html.js';
import { sendPage } from '../pages/page.js';
import { statusJson, statusPage } from '../pages/status.js';
import { welcomeJson, welcomePage } from '../pages/welcome.js';
import type { NodeSummary } from '../pages/welcome.js';
import type { Transfers } from './activity.js';

/** The running node, as the routes see it. */
export interface GatewayNode {
  /** Opens the grid client, if it is not open yet. */
  context(): Promise<WebContext>;
  summary(): Promise<NodeSummary>;
  transfers(): Promise<Transfers>;
  warn(message: string): void;
}

type Route = (node: GatewayNode, request: IncomingMessage, response: ServerResponse) => Promise<void>;

/** A page that takes no path, and has a twin at `?t=json`. */
function report<Facts>(
  title: string,
  gather: (node: GatewayNode) => Promise<Facts>,
  views: { page: (facts: Facts) => Html; json: (facts: Facts) => object },
): Route {
  return async (node, { method, url = '' }, response) => {
    const [path = '', query] = url.split('?');
    if (!/^\/([^/]+\/?)?$/.test(path)) throw new WebError(404, 'No such page');
    if (method !== 'GET' && method !== 'HEAD') {
      response.setHeader('Allow', 'GET, HEAD');
      throw new WebError(405, 'this page can only be read');
    }
    const format = new URLSearchParams(query).get('t')?.toLowerCase() || 'html';
    if (format === 'html') {
      sendPage(response, title, views.page(await gather(node)));
      return;
    }
    if (format !== 'json') throw new WebError(400, `Unknown t value: '${format}'`);
    const text = JSON.stringify(views.json(await gather(node)), null, 1);
    response.writeHead(200, { 'Content-Type': 'application/json; charset=utf-8' }).end(`${text}\n`);
  };
}

const files: Route = async (node, request, response) => handleFiles(await node.context(), request, response);

const operations: Route = async (node, request, response) =>
  handleFiles(await node.context(), request, response, serveOperation);

/** By the first part of the path. */
const ROUTES = new Map<string, Route>([
  ['', report('Welcome', (node) => node.summary(), { page: welcomePage, json: welcomeJson })],
  ['status', report('Activity', (node) => node.transfers(), { page: statusPage, json: statusJson })],
  ['uri', files],
  ['file', files],
  ['named', files],
  ['operations', operations],
]);

/** Rejects only for a bug. */
export async function route(
  node: GatewayNode,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const first = /^\/([^/?]*)/.exec(request.url ?? '')?.[1];
  try {
    const found = first === undefined ? undefined : ROUTES.get(first);
    if (!found) throw new WebError(404, 'No such page');
    await found(node, request, response);
  } catch (error) {
    if (!(error instanceof TahoeError)) throw error;
    sendError(response, toWebError(error, node));
  }
}
