import { DAY_MS } from '../../grid/storage/expiry/rule.js';
import { counted } from '../text/amounts.js';
import type { NodeView, Verdict } from './source.js';

const FULL_SOON_SECONDS = 14 * 86_400;
/** A check older than the life of a lease says nothing about the present. */
const EVIDENCE_MS = 31 * DAY_MS;
const GRAVEST_FIRST = ['critical', 'warning', 'unknown'] as const;

type Concern = false | undefined | readonly [Verdict['level'], string];

export function roughDuration(seconds: number): string {
  if (seconds >= 2 * 86_400) return counted(Math.floor(seconds / 86_400), 'day');
  if (seconds >= 2 * 3600) return counted(Math.floor(seconds / 3600), 'hour');
  return seconds >= 60 ? counted(Math.floor(seconds / 60), 'minute') : 'under a minute';
}

/** Whether the state of the grid matters to this node. A server that only serves has no stake in the others. */
function isClient({ role, hasFiles, space }: NodeView): boolean {
  return role === 'client' || hasFiles || space !== undefined;
}

function gridConcerns({
  encoding,
  servers,
  serverCount,
  connectedCount,
  upkeep,
  takenAt,
}: NodeView): Concern[] {
  if (!encoding) return [['unknown', 'still connecting to the servers']];
  const connected = `${connectedCount} of ${counted(serverCount, 'server')} connected`;
  const troubled = servers.filter((server) => server.connected && server.problem !== undefined).length;
  const checkAgeMs = takenAt - (upkeep?.checkedAt ?? takenAt);
  return [
    connectedCount - troubled < encoding.happy
      ? ['critical', `${connected}, and writes need ${encoding.happy}`]
      : connectedCount < serverCount && ['warning', connected],
    troubled > 0 && ['warning', `${counted(troubled, 'server')} failing to answer`],
    upkeep?.overdue && ['critical', 'lease renewal is overdue'],
    upkeep?.problem !== undefined && ['warning', `upkeep: ${upkeep.problem}`],
    checkAgeMs > EVIDENCE_MS && ['warning', `no whole check for ${roughDuration(checkAgeMs / 1000)}`],
  ];
}

function backupConcerns({ backups = [] }: NodeView): Concern[] {
  return backups.map(({ target, result, filesSkipped }) => {
    const outcome = result === 'failed' ? 'failed' : `skipped ${counted(filesSkipped, 'file')}`;
    return result !== 'complete' && ['warning', `the last backup to ${target} ${outcome}`];
  });
}

function concernsOf(node: NodeView): Concern[] {
  const { upkeep, backlog, space, untilFull, conflictCount, introducers, sftp, expiry, statistics } = node;
  const lost = upkeep?.risks.filter(({ condition }) => condition === 'lost').length ?? 0;
  const atRisk = (upkeep?.riskCount ?? 0) - lost;
  const brokenStores =
    expiry?.stores.filter((store) => store.kind === 'own' && 'problem' in store).length ?? 0;
  return [
    lost > 0 && ['critical', `${counted(lost, 'object')} lost at the last check`],
    atRisk > 0 && ['warning', `${counted(atRisk, 'object')} at risk`],
    space?.isDiskFull && ['critical', "this machine's disk is full"],
    space?.isGridFull && ['critical', 'the grid is full'],
    ...(isClient(node) ? gridConcerns(node) : []),
    backlog.failureCount > 0 && ['warning', `${counted(backlog.failureCount, 'upload')} failed`],
    ...backupConcerns(node),
    brokenStores > 0 && ['warning', 'the store cannot be examined'],
    node.role === 'storage' &&
      statistics.stats['storage_server.disk_avail'] === 0 && ['warning', 'the store takes no new shares'],
    untilFull.state === 'filling' &&
      untilFull.seconds < FULL_SOON_SECONDS && ['warning', `full in ${roughDuration(untilFull.seconds)}`],
    conflictCount > 0 && ['warning', `${counted(conflictCount, 'conflict')} to resolve`],
    introducers.length > 0 &&
      !introducers.some(({ connected }) => connected) && ['warning', 'no introducer is connected'],
    sftp.state === 'failed' && ['warning', 'SFTP is not listening'],
  ];
}

/** Says that no file is at risk only after a check that saw them all, and says when that was. */
function goodNews(node: NodeView): string {
  const { role, hasFiles, upkeep, backlog, connectedCount, takenAt, backups } = node;
  if (role === 'introducer') return 'The introducer is running';
  if (!isClient(node)) return 'Serving storage; this node has no files of its own';
  const checkedAt = upkeep?.checkedAt;
  let files = hasFiles ? 'Files not checked yet' : 'No files to look after';
  if (hasFiles && checkedAt !== undefined) {
    const seconds = (takenAt - checkedAt) / 1000;
    files = `No file at risk, checked ${seconds < 60 ? 'just now' : `${roughDuration(seconds)} ago`}`;
  }
  const pending = Math.max(backlog.pendingChanges, backlog.pendingFiles);
  const uploads = pending > 0 ? `${counted(pending, 'change')} not on the grid yet` : 'nothing pending';
  const backup = backups?.[0]
    ? `; backed up ${roughDuration((takenAt - backups[0].endedAt) / 1000)} ago`
    : '';
  return `${files}; ${counted(connectedCount, 'server')} up; ${uploads}${backup}`;
}

export function verdictOf(node: NodeView): Verdict {
  const found = concernsOf(node).filter((concern) => concern !== false && concern !== undefined);
  const concerns = GRAVEST_FIRST.flatMap((level) => found.filter(([other]) => other === level));
  if (!concerns[0]) return { level: 'ok', text: goodNews(node) };
  const text = concerns.map(([, concern]) => concern).join('; ');
  return { level: concerns[0][0], text: text.charAt(0).toUpperCase() + text.slice(1) };
}
