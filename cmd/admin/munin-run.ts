import { stat } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { NO_FIGURES } from '../../admin/gatherer/figures.js';
import { readGatheredNodes } from '../../admin/gatherer/stats-file.js';
import { NO_FORECAST, forecastGraph } from '../../admin/munin/forecast-graph.js';
import { GRID_GRAPHS } from '../../admin/munin/grid-graphs.js';
import { installPlugins } from '../../admin/munin/install.js';
import { NODE_GRAPHS } from '../../admin/munin/node-graphs.js';
import { configLines, valueLines } from '../../admin/munin/protocol.js';
import type { Graph } from '../../admin/munin/protocol.js';
import { TahoeError, hasCode, messageOf } from '../../grid/errors.js';
import { UsageError, isExpected } from '../cli/exit.js';
import { localPath } from '../cli/program.js';
import { print, printNotice } from '../cli/terminal.js';
import { readNodeUrl } from '../gateway/address.js';
import { askForecast, askStatistics, readGridForecast } from './munin-sources.js';
import type { MuninFlags } from './munin.js';
import { parseNodeAddress } from './node-address.js';

/** Keeps clear of Tahoe-LAFS's plugins, and of their settings. */
const PREFIX = 'tahoe_drive_';

interface Request {
  readonly nodeDirectory: string;
  readonly nodeUrl: URL | undefined;
  /** A graph's settings must not wait for a node. */
  readonly isConfig: boolean;
}

/** Munin wants U and success from a plugin whose source is silent. It logs the reason. */
function orElse<Value>(asking: Promise<Value>, nothing: Value): Promise<Value> {
  return asking.catch((error: unknown) => {
    if (!isExpected(error)) throw error;
    printNotice(`tahoe-admin: no figures: ${messageOf(error)}`);
    return nothing;
  });
}

const PLUGINS = new Map<string, (request: Request) => Promise<Graph>>();
for (const [name, draw] of Object.entries(NODE_GRAPHS)) {
  PLUGINS.set(PREFIX + name, async ({ nodeDirectory, nodeUrl, isConfig }) =>
    draw(isConfig ? NO_FIGURES : await orElse(askStatistics(nodeDirectory, nodeUrl), NO_FIGURES)),
  );
}
for (const [name, draw] of Object.entries(GRID_GRAPHS)) {
  PLUGINS.set(PREFIX + name, async ({ nodeDirectory }) =>
    draw(await orElse(readGatheredNodes(nodeDirectory), []), Date.now()),
  );
}
for (const [name, title, ask] of [
  ['days_until_full', 'days until full', askForecast],
  ['grid_days_until_full', 'grid: days until full', readGridForecast],
] as const) {
  PLUGINS.set(PREFIX + name, async ({ nodeDirectory, nodeUrl, isConfig }) =>
    forecastGraph(title, isConfig ? NO_FORECAST : await orElse(ask(nodeDirectory, nodeUrl), NO_FORECAST)),
  );
}

const NAMES = [...PLUGINS.keys()].sort();

async function install(directory: string, nodeDirectory: string, givenUrl: URL | undefined): Promise<void> {
  const { uid, gid } = await stat(nodeDirectory).catch((error: unknown) => {
    if (!hasCode(error, 'ENOENT')) throw error;
    throw new TahoeError(`${nodeDirectory} does not exist; -d names the directory of a node or a gatherer`);
  });
  const program = [process.execPath, fileURLToPath(new URL('../tahoe-admin.js', import.meta.url))];
  const ownUrl = givenUrl ? undefined : readNodeUrl(nodeDirectory);
  const fallbackUrl = ownUrl && parseNodeAddress(ownUrl.href, 'node.url');
  await installPlugins(directory, NAMES, { program, nodeDirectory, nodeUrl: givenUrl, fallbackUrl });
  const url = givenUrl ?? fallbackUrl;
  print(
    `# Installed ${NAMES.length} plugins in ${directory}. Restart munin-node to load them.`,
    url
      ? `# Under Munin's own user they ask ${url.href}, and cannot give days until full.`
      : "# The node has no node.url, so under Munin's own user they give only U.",
    '# To run them as the owner of the node directory, put this in /etc/munin/plugin-conf.d/tahoe-drive:',
    `[${PREFIX}*]`,
    `user ${uid}`,
    `group ${gid}`,
  );
}

export async function runMunin(
  nodeDirectory: string,
  name: string,
  argument: string | undefined,
  flags: MuninFlags,
): Promise<void> {
  const nodeUrl = flags.nodeUrl === undefined ? undefined : parseNodeAddress(flags.nodeUrl, '--node-url');
  if (name === 'install')
    return install(localPath(argument ?? '', 'plugin directory'), nodeDirectory, nodeUrl);
  if (name === 'list') {
    if (argument !== undefined) throw new UsageError('"munin list" takes no argument');
    print(...NAMES);
    return;
  }
  const plugin = PLUGINS.get(name) ?? PLUGINS.get(PREFIX + name);
  if (!plugin) throw new UsageError('there is no such plugin; "tahoe-admin munin list" names them');
  const isConfig = argument === 'config';
  if (argument && !isConfig) throw new UsageError('a plugin takes "config" or no argument');
  const graph = await plugin({ nodeDirectory, nodeUrl, isConfig });
  print(...(isConfig ? configLines : valueLines)(graph));
}
