import type { ServerResponse } from 'node:http';
import { WebError } from '../api/errors.js';
import { jsonIndenter } from '../api/json.js';
import type { WebRequest } from '../api/request.js';
import type { WebContext } from '../context.js';
import { html } from '../pages/html.js';
import { sendPage } from '../pages/page.js';
import { sendPieces } from './send-pieces.js';

const FORMATS = ['html', 'text', 'json'];

const STILL_RUNNING = html`<meta http-equiv="refresh" content="60" />
  <form class="bar" method="post" action="?t=cancel">
    <span>Still running.</span><a href="?output=html">Reload</a><button>Cancel</button>
  </form>`;

export function retainSeconds(request: WebRequest): number | undefined {
  const text = request.argument('retain-for');
  if (text === undefined) return undefined;
  if (!/^\d{1,10}$/.test(text)) throw new WebError(400, 'retain-for= must be a whole number of seconds');
  return Number(text);
}

function* indented(pieces: Iterable<string>): Generator<string> {
  const indent = jsonIndenter();
  for (const piece of pieces) yield indent(piece);
}

/** Serves /operations/HANDLE. */
export async function serveOperation(
  { operations: handles }: WebContext,
  request: WebRequest,
  response: ServerResponse,
): Promise<void> {
  await request.readForm();
  const [, name = '', ...below] = request.path;
  if (below.join('') !== '') throw new WebError(404, 'this operation has no such page');
  const output = request.argument('output') ?? 'html';
  const format = output.toLowerCase();
  // Before the handle is touched, so that a mistake does not release it.
  if (!FORMATS.includes(format)) throw new WebError(400, `Unknown output value: '${output}'`);
  const cancels = request.method === 'POST' && request.t === 'cancel';
  const releaseIfDone = request.flag('release-after-complete') && request.method !== 'HEAD';
  const { job, progress } = cancels
    ? handles.cancel(name)
    : handles.status(name, { retainSeconds: retainSeconds(request), releaseIfDone });
  if (progress.state === 'failed') throw progress.error;

  const finished = progress.state === 'finished';
  const page = format === 'html' ? job.page?.() : undefined;
  if (page) {
    const notice = !finished && (cancels ? html`<p>Cancelled.</p>` : STILL_RUNNING);
    sendPage(
      response,
      page.title,
      html`<h1>${page.title}</h1>
        ${notice}${page.content}`,
    );
  } else
    await sendPieces(
      request,
      response,
      format === 'json' ? indented(job.json(finished)) : job.text(finished),
    );
}
