import type { LastRun } from '../../../fs/backup/last-run.js';
import type { Snapshot, Verdict } from '../../dashboard/source.js';
import { counted } from '../../text/amounts.js';
import { bar, peakOf, sparkline } from '../draw/charts.js';
import type { Points } from '../draw/charts.js';
import { ago, bytes, speed } from '../draw/figures.js';
import { heading, labelled, pageOf, sideBySide } from '../draw/layout.js';
import type { Size } from '../draw/layout.js';
import { cutPath, faint, spread, strong, toned } from '../draw/line.js';
import type { Line, Tone } from '../draw/line.js';
import { Cursor, NO_FIGURES } from '../view.js';
import type { KeyHelp, Scene, View } from '../view.js';
import { describeForecast } from './servers.js';

const TONES = { ok: 'good', warning: 'warning', critical: 'bad', unknown: 'warning' } as const;
const GAUGE_WIDTH = 20;
const GUTTER = 4;
const MAX_BACKUPS = 3;

export function verdictLine({ level, text }: Verdict): Line {
  return [toned(TONES[level], `${level === 'ok' ? '●' : '✗'} ${level.toUpperCase()}`), '  ', strong(text)];
}

function traffic(title: string, points: Points, { width, height }: Size, tone: Tone): Line[] {
  const latest = [...Array<null>(width).fill(null), ...points].slice(-width);
  return [
    spread(
      [strong(title), ' ', toned(tone, speed(points.at(-1)))],
      faint(`peak ${speed(peakOf(latest))}`),
      width,
    ),
    ...sparkline(latest, { width, height }, tone),
  ];
}

function gauge(
  label: string,
  { usedBytes, limitBytes }: { usedBytes: number; limitBytes: number },
  tone: Tone,
): Line {
  return labelled(
    label,
    bar(usedBytes / limitBytes, GAUGE_WIDTH, tone),
    ` ${bytes(usedBytes)}`,
    faint(` of ${bytes(limitBytes)}`),
  );
}

function pending({ backlog }: Snapshot): Line {
  const { pendingFiles, pendingBytes, pendingChanges, failureCount } = backlog;
  if (pendingChanges === 0 && failureCount === 0) return 'nothing pending, none failed';
  const others = pendingChanges - pendingFiles;
  return [
    `${counted(pendingFiles, 'file')} (${bytes(pendingBytes)})`,
    others > 0 ? ` and ${counted(others, 'other change')}` : '',
    ' pending, ',
    failureCount > 0 ? toned('bad', `${failureCount} failed`) : 'none failed',
  ];
}

function backupLine({ target, result, endedAt, filesSkipped, problem }: LastRun, nowMs: number): Line {
  const outcome = {
    complete: 'complete',
    incomplete: toned('warning', `${counted(filesSkipped, 'file')} skipped`),
    failed: toned('bad', 'failed'),
  }[result];
  return labelled(
    'Backup',
    outcome,
    `, ${ago(endedAt, nowMs)}`,
    faint(`; ${target}${problem ? `: ${problem}` : ''}`),
  );
}

function facts(snapshot: Snapshot, nowMs: number): Line[] {
  const { role, uptimeSeconds, connectedCount, serverCount, encoding, space, upkeep, untilFull } = snapshot;
  const lines = [labelled('Node', `${role}, started ${ago(nowMs - uptimeSeconds * 1000, nowMs)}`)];
  if (role === 'introducer') return lines;
  const connected = `${connectedCount} of ${serverCount} connected`;
  const needs = encoding ? `; reading needs ${encoding.needed}, writing ${encoding.happy}` : '';
  lines.push(
    labelled('Servers', toned(connectedCount < serverCount ? 'warning' : 'plain', connected), faint(needs)),
  );
  if (upkeep && snapshot.hasFiles) {
    const risks =
      upkeep.riskCount > 0 ? toned('bad', `${upkeep.riskCount} at risk`) : 'none known to be at risk';
    const checked =
      upkeep.checkedAt === undefined ? 'never checked' : `checked ${ago(upkeep.checkedAt, nowMs)}`;
    lines.push(labelled('Files', risks, faint(`; ${checked}`)));
  }
  lines.push(...(snapshot.backups ?? []).slice(0, MAX_BACKUPS).map((run) => backupLine(run, nowMs)));
  if (!space) return lines;
  const room = space.isGridFull
    ? toned('bad', 'the grid is full')
    : `${bytes(space.gridAvailableBytes)} for files`;
  const isSpoolTight = space.isDiskFull || space.spool.usedBytes > 0.9 * space.spool.limitBytes;
  return [
    ...lines,
    labelled(
      'Room',
      room,
      untilFull.state === 'filling' ? faint(`; full ${describeForecast(untilFull)}`) : '',
    ),
    labelled('Uploads', pending(snapshot)),
    gauge('Spool', space.spool, isSpoolTight ? 'bad' : 'accent'),
    gauge('Cache', space.cache, 'accent'),
  ];
}

function sftpLines({ sftp }: Snapshot): Line[] {
  const state = {
    off: faint('off'),
    beside: 'served by another process',
    failed: toned('bad', `not listening: ${sftp.problem ?? ''}`),
    listening: `${sftp.address ?? ''}, ${counted(sftp.sessions.length, 'session')}`,
  }[sftp.state];
  const sessions = sftp.sessions.map(({ user, peer, readOnly, bytesReceived, bytesSent }) =>
    labelled(
      '',
      `${user} from ${peer}`,
      faint(`  ${bytes(bytesReceived)} in, ${bytes(bytesSent)} out${readOnly ? ', read-only' : ''}`),
    ),
  );
  return [labelled('SFTP', state), ...sessions];
}

function activity(snapshot: Snapshot, width: number): Line[] {
  const { backlog, conflicts, conflictCount, mounts } = snapshot;
  const path = (text: string): string => cutPath(text, Math.floor(width / 2));
  const more = (count: number): Line[] => (count > 0 ? [labelled('', faint(`and ${count} more`))] : []);
  return [
    ...backlog.failures.map((each) => labelled('Failed', toned('bad', path(each.path)), `  ${each.reason}`)),
    ...more(backlog.failureCount - backlog.failures.length),
    ...mounts.map(({ mountpoint, source, readOnly }) =>
      labelled('Mount', path(mountpoint), faint(`  ${source}${readOnly ? ', read-only' : ''}`)),
    ),
    ...(mounts.length === 0 ? [labelled('Mounts', faint('none'))] : []),
    ...sftpLines(snapshot),
    ...conflicts.map((each) => labelled('Conflict', toned('warning', cutPath(each.path, width - 11)))),
    ...more(conflictCount - conflicts.length),
  ];
}

/** The whole overview, but for the graphs, which take time to fill. */
export function overviewOnce(snapshot: Snapshot, nowMs: number): Line[] {
  return [verdictLine(snapshot.verdict), '', ...facts(snapshot, nowMs), ...activity(snapshot, Infinity)];
}

export class Overview implements View {
  readonly title = 'Overview';
  readonly #cursor = new Cursor();
  keys: KeyHelp = [];

  press(key: string): void {
    this.#cursor.press(key);
  }

  draw({ snapshot, nowMs, width, height }: Scene): Line[] {
    if (!snapshot) return NO_FIGURES;
    const half = {
      width: Math.floor((width - GUTTER) / 2),
      height: Math.max(1, Math.min(8, Math.floor(height / 4) - 2)),
    };
    const { upload, download } = snapshot.throughput;
    const top = [
      ...sideBySide(
        traffic('↑ To grid', upload, half, 'accent'),
        traffic('↓ From grid', download, half, 'second'),
        width - half.width,
      ),
      '',
      ...facts(snapshot, nowMs),
      '',
    ];
    const lines = activity(snapshot, width);
    const room = Math.max(1, height - top.length - 1);
    // No row is marked, so each key must move the page.
    const { items, note } = pageOf(
      lines,
      this.#cursor.within(lines.length - room + 1) + Math.floor(room / 2),
      room,
    );
    this.keys = note ? [['↑↓', 'scroll']] : [];
    return [...top, heading('Activity', width, note), ...items];
  }
}
