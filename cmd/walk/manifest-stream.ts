import type { Command } from 'commander';
import type { ManifestItem } from '../../admin/web/operations/manifest-item.js';
import { TahoeError } from '../../grid/errors.js';
import type { DeepStatsReport } from '../../grid/walk/deep-stats.js';
import { printNotice } from '../cli/terminal.js';
import type { RequestOptions } from '../gateway/client.js';
import { routeOf } from '../gateway/grid-path.js';
import { openSession } from '../gateway/session.js';

const MAX_LINE_LENGTH = 32 * 2 ** 20;

export class IncompleteWalkError extends TahoeError {}

export type ManifestUnit = ManifestItem | { readonly type: 'stats'; readonly stats: DeepStatsReport };

/** The lines that each chunk completes. */
async function* lineBatches(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string[]> {
  const decoder = new TextDecoder();
  let rest = '';
  for await (const chunk of chunks) {
    const [first = '', ...lines] = decoder.decode(chunk, { stream: true }).split('\n');
    lines.unshift(rest + first);
    rest = lines.pop() ?? '';
    if (rest.length > MAX_LINE_LENGTH) throw new TahoeError('the gateway sent a line of over 32 MiB');
    yield lines;
  }
  if (rest !== '') yield [rest];
}

function parseUnit(line: string): ManifestUnit {
  try {
    const unit = JSON.parse(line) as ManifestUnit;
    if (Array.isArray(unit.type === 'stats' ? unit.stats['size-files-histogram'] : unit.path)) return unit;
  } catch {
    // Refused below, without the line, which may hold a cap.
  }
  throw new TahoeError("the gateway's answer is not a manifest; check its URL");
}

/** Walks through the gateway, and ends the walk when the consumer leaves. Fails unless the walk was complete. */
export async function* streamManifest(
  command: Command,
  where: string,
  query: RequestOptions['query'] = { t: 'stream-manifest' },
): AsyncGenerator<{ line: string; unit: ManifestUnit }[]> {
  const { gateway, resolve } = await openSession(command);
  const route = routeOf(await resolve(where));
  const { chunks } = await gateway.send('POST', route, { query });
  let failed = false;
  let complete = false;
  for await (const lines of lineBatches(chunks)) {
    const end: number = failed ? 0 : lines.findIndex((line) => line.startsWith('ERROR:'));
    const errors: string[] = end < 0 ? [] : lines.splice(end);
    const units = lines.map((line) => ({ line, unit: parseUnit(line) }));
    complete ||= units.some(({ unit }) => unit.type === 'stats');
    yield units;
    errors.forEach(printNotice);
    failed ||= errors.length > 0;
  }
  if (failed)
    throw new IncompleteWalkError('not everything could be read; check that the servers are connected');
  if (!complete) throw new TahoeError('the gateway ended the walk early; try again');
}
