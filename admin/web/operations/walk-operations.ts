import { DeepStats } from '../../../grid/walk/deep-stats.js';
import { WebError, toWebError } from '../api/errors.js';
import { operation } from '../api/operation.js';
import type { Call, Operation } from '../api/operation.js';
import { redirect } from '../api/reply.js';
import type { Job } from './job.js';
import { manifestItem } from './manifest-item.js';
import { ManifestJob } from './manifest-job.js';
import { pythonJson } from './python-json.js';
import { sendPieces } from './send-pieces.js';
import { DeepSizeJob, DeepStatsJob } from './stats-jobs.js';
import { retainSeconds } from './status.js';
import { survey } from './survey.js';

const MAX_HANDLE_LENGTH = 256;

/** A row that starts a job under the client's `ophandle=`, and sends the client to its status. */
export function starting(t: string, makeJob: (call: Call<'directory'>) => Job): Operation {
  return operation('POST', 'directory', t, (call) => {
    const { context, request, response } = call;
    const name = request.argument('ophandle');
    if (!name) throw new WebError(400, 'slow operation requires ophandle=');
    if (name.length > MAX_HANDLE_LENGTH) {
      throw new WebError(400, `ophandle= may have at most ${MAX_HANDLE_LENGTH} characters`);
    }
    context.operations.start(name, makeJob(call), retainSeconds(request));
    const output = request.argument('output');
    const query = output ? `?output=${encodeURIComponent(output)}` : '';
    redirect(response, `/operations/${encodeURIComponent(name)}${query}`);
  });
}

/** A failure comes after the status 200, so a line says so, in the place of the closing statistics. */
async function* itemLines(
  { context, request }: Call<'directory'>,
  items: AsyncIterable<object>,
  stats: DeepStats,
): AsyncGenerator<string> {
  try {
    for await (const item of items) yield `${pythonJson(item)}\n`;
    yield `${pythonJson({ type: 'stats', stats: stats.report() })}\n`;
  } catch (error) {
    request.signal.throwIfAborted();
    yield `ERROR: ${toWebError(error, context).message}\n`;
  }
}

/** A row that sends a line of JSON for each item, and then the statistics that `list` has gathered. */
export function streaming(
  t: string,
  list: (call: Call<'directory'>, stats: DeepStats) => AsyncIterable<object>,
): Operation {
  return operation('POST', 'directory', t, (call) => {
    const stats = new DeepStats();
    return sendPieces(call.request, call.response, itemLines(call, list(call, stats), stats));
  });
}

export const WALK_OPERATIONS: readonly Operation[] = [
  starting('start-manifest', ({ context, target }) => new ManifestJob(context.grid, target.cap)),
  starting('start-deep-size', ({ context, target }) => new DeepSizeJob(context.grid, target.cap)),
  starting('start-deep-stats', ({ context, target }) => new DeepStatsJob(context.grid, target.cap)),
  streaming('stream-manifest', async function* ({ context, request, target }, stats) {
    for await (const visit of survey(context.grid, target.cap, stats, request.signal))
      yield manifestItem(visit);
  }),
];
