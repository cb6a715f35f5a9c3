import { checkTree } from '../../../grid/health/deep/check-tree.js';
import type { CheckOptions } from '../../../grid/health/report.js';
import type { DeepStats } from '../../../grid/walk/deep-stats.js';
import { WebError } from '../api/errors.js';
import { jsonIndenter } from '../api/json.js';
import { operation } from '../api/operation.js';
import type { Call, Operation } from '../api/operation.js';
import { sendText } from '../api/reply.js';
import type { WebRequest } from '../api/request.js';
import { manifestItem } from '../operations/manifest-item.js';
import type { ManifestItem } from '../operations/manifest-item.js';
import { pythonJson } from '../operations/python-json.js';
import { failingIfIncomplete } from '../operations/survey.js';
import { starting, streaming } from '../operations/walk-operations.js';
import { sendPage } from '../pages/page.js';
import { checkPage } from './check-page.js';
import { DeepCheckJob } from './deep-check-job.js';
import { checkResults, repairResults } from './results.js';
import type { CheckResults, RepairResults } from './results.js';

/** One line of a streamed deep-check. */
export interface CheckedItem extends ManifestItem {
  readonly 'check-results'?: CheckResults;
  readonly 'check-and-repair-results'?: RepairResults;
}

function optionsOf(request: WebRequest): CheckOptions {
  return {
    verify: request.flag('verify'),
    repair: request.flag('repair'),
    addLease: request.flag('add-lease'),
  };
}

async function check({
  context,
  request,
  response,
  target: { cap },
}: Call<'file' | 'directory' | 'unknown'>): Promise<void> {
  const output = request.argument('output') ?? 'html';
  if (!/^(html|json)$/i.test(output)) throw new WebError(400, `Unknown output value: '${output}'`);
  if (cap.kind === 'unknown')
    throw new WebError(400, 'this cap is of an unknown kind, and cannot be checked');
  const options = optionsOf(request);
  const report = await context.grid.check(cap, { ...options, signal: request.signal });
  if (output.toLowerCase() === 'html') sendPage(response, 'Check results', checkPage(report));
  else {
    const results = options.repair && report ? repairResults(report) : checkResults(report);
    sendText(response, `${jsonIndenter()(pythonJson(results))}\n`);
  }
}

async function* checkedItems(
  { context, request, target }: Call<'directory'>,
  stats: DeepStats,
  options: CheckOptions,
): AsyncGenerator<CheckedItem> {
  const results = checkTree(context.grid, [{ name: '', cap: target.cap }], {
    ...options,
    signal: request.signal,
    onVisit: (visit) => stats.add(visit),
  });
  for await (const object of failingIfIncomplete(results)) {
    const { report, problem } = object;
    // Without a report it would pass for a healthy literal. The closing error names it.
    if (problem && !report) continue;
    yield options.repair
      ? { ...manifestItem(object), 'check-and-repair-results': repairResults(report) }
      : { ...manifestItem(object), 'check-results': checkResults(report) };
  }
}

export const CHECK_OPERATIONS: readonly Operation[] = [
  operation('POST', ['file', 'directory', 'unknown'], 'check', check),
  starting(
    'start-deep-check',
    ({ context, request, target }) => new DeepCheckJob(context.grid, target.cap, optionsOf(request)),
  ),
  streaming('stream-deep-check', (call, stats) => checkedItems(call, stats, optionsOf(call.request))),
];
