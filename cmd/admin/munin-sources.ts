import { readFile } from 'node:fs/promises';
import { askFigures } from '../../admin/gatherer/ask-node.js';
import type { Statistics } from '../../admin/stats/names.js';
import { TahoeError } from '../../grid/errors.js';
import { callDaemon } from '../daemon/control/client.js';
import { runningProcess } from '../daemon/process-file.js';
import { isServedElsewhere, readNodeUrl } from '../gateway/address.js';

/** munin-node kills a plugin after 10 s. */
export const DEADLINE_SECONDS = 7;

const askPort = (url: URL): Promise<Statistics> =>
  askFigures(url, AbortSignal.timeout(DEADLINE_SECONDS * 1000));

/** Tahoe-LAFS does not report its memory, but the kernel does. */
async function memoryOf(pid: number | undefined): Promise<Statistics['stats']> {
  const status = pid === undefined ? '' : await readFile(`/proc/${pid}/status`, 'utf8').catch(() => '');
  const kib = /^VmRSS:\s*(\d+)/m.exec(status)?.[1];
  return kib ? { 'drive.memory.rss': Number(kib) * 1024 } : {};
}

/** Asks whatever runs the node now, and starts nothing. */
export async function askStatistics(nodeDirectory: string, nodeUrl: URL | undefined): Promise<Statistics> {
  if (nodeUrl) return askPort(nodeUrl);
  if (!(await isServedElsewhere(nodeDirectory)))
    return callDaemon(nodeDirectory, 'statistics', {}, { silenceSeconds: DEADLINE_SECONDS });
  const url = readNodeUrl(nodeDirectory);
  if (!url) throw new TahoeError(`${nodeDirectory} has no daemon of ours and no node.url`);
  const { counters, stats } = await askPort(url);
  return { counters, stats: { ...(await memoryOf(runningProcess(nodeDirectory))), ...stats } };
}
