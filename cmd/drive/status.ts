import type { Command } from 'commander';
import { examples, nodeDirectoryOf } from '../cli/program.js';
import { print, printJson } from '../cli/terminal.js';
import type { MountSummary, Result, ServerSummary } from '../daemon/control/methods.js';
import { askDaemon } from '../daemon/launch.js';
import { describePending, formatBytes } from '../text/amounts.js';

const MAX_PRINTED_FAILURES = 10;

type Status = Result<'status'>;

/** Scripts read this: add keys, but never rename or remove one. */
function toJson(status: Status, nodeDirectory: string): object {
  const { pid, role, locations, besideProcess, mounts, servers, introducers, backlog } = status;
  return {
    node_directory: nodeDirectory,
    pid,
    role,
    locations,
    beside_process: besideProcess ?? null,
    mounts: mounts.map(({ mountpoint, source, readOnly, allowOther }) => ({
      mountpoint,
      source,
      read_only: readOnly,
      allow_other: allowOther,
    })),
    servers: servers.map(({ id, nickname, connected, problem, availableBytes }) => ({
      id,
      nickname,
      connected,
      problem: problem ?? null,
      available_bytes: availableBytes ?? null,
    })),
    introducers: introducers.map(({ name, connected, problem }) => ({
      name,
      connected,
      problem: problem ?? null,
    })),
    pending_files: backlog.pendingFiles,
    pending_bytes: backlog.pendingBytes,
    pending_changes: backlog.pendingChanges,
    failed_uploads: backlog.failureCount,
    failures: backlog.failures.map(({ path, reason }) => ({ path, reason })),
  };
}

function mountLine({ mountpoint, source, readOnly, allowOther }: MountSummary): string {
  const notes = [readOnly && ', read-only', allowOther && ', open to other users'];
  return `  ${mountpoint}  (${source}${notes.filter(Boolean).join('')})`;
}

function serverLine({ id, nickname, connected, problem, availableBytes }: ServerSummary): string {
  const room = availableBytes !== undefined && `${formatBytes(availableBytes)} free`;
  return `  ${nickname || id}  ${[connected ? 'connected' : 'away', room, problem].filter(Boolean).join(', ')}`;
}

function introducerLine({ name, connected, problem }: Status['introducers'][number]): string {
  return `  ${name}  ${[connected ? 'connected' : 'away', problem].filter(Boolean).join(', ')}`;
}

function countConnected(peers: readonly { connected: boolean }[]): string {
  return `${peers.filter(({ connected }) => connected).length} of ${peers.length} connected`;
}

function nodeLines(
  { pid, role, locations, besideProcess }: Status,
  nodeDirectory: string,
  started: boolean,
): string[] {
  const beside = besideProcess === undefined ? '' : `, a client only beside process ${besideProcess}`;
  const service = role === 'introducer' ? 'introductions' : 'storage';
  return [
    `Node:     ${nodeDirectory}`,
    `Daemon:   process ${pid}${started ? ', started just now' : ''}${beside}`,
    ...(locations.length > 0 ? [`Serving:  ${service} at ${locations.join(', ')}`] : []),
  ];
}

function clientLines({ role, mounts, servers, introducers, backlog }: Status): string[] {
  if (role === 'introducer') return [];
  const failures = backlog.failures.slice(0, MAX_PRINTED_FAILURES);
  const unlisted = backlog.failureCount - failures.length;
  return [
    `Mounts:   ${mounts.length || 'none'}`,
    ...mounts.map(mountLine),
    ...(introducers.length > 0 ? [`Introducers: ${countConnected(introducers)}`] : []),
    ...introducers.map(introducerLine),
    `Servers:  ${countConnected(servers)}`,
    ...servers.map(serverLine),
    `Pending:  ${backlog.pendingChanges + backlog.pendingFiles > 0 ? describePending(backlog) : 'nothing; all is on the grid'}`,
    `Failed:   ${backlog.failureCount > 0 ? `${backlog.failureCount}, to be tried again` : 'none'}`,
    ...failures.map(({ path, reason }) => `  ${path}: ${reason}`),
    ...(unlisted > 0 ? [`  and ${unlisted} more`] : []),
  ];
}

export function addStatus(program: Command): void {
  program
    .command('status')
    .summary('show mounts, introducers, servers, and pending and failed uploads')
    .description(
      'Show mounts, introducers, servers, and pending and failed uploads. Starts the daemon when it is not running.',
    )
    .option('--json', 'print one JSON object')
    .addHelpText('after', examples('tahoe-drive status --json | jq .pending_bytes'))
    .action(async ({ json }: { json?: true }, command: Command) => {
      const nodeDirectory = nodeDirectoryOf(command);
      let started = false;
      const status = await askDaemon(nodeDirectory, 'status', {}, { onStarted: () => (started = true) });
      if (json) printJson(toJson(status, nodeDirectory));
      else print(...nodeLines(status, nodeDirectory, started), ...clientLines(status));
    });
}
