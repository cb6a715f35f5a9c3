import type { LastRun } from '../../fs/backup/last-run.js';
import { DAY_MS } from '../../grid/storage/expiry/rule.js';
import type { FigureName } from '../stats/names.js';

/** A target that has not been tried for this long is taken to be retired, or to have been mistyped. */
const CURRENT_MS = 31 * DAY_MS;
const EXIT_CODES = { complete: 0, failed: 1, incomplete: 2 };

/** `runs` has the newest first, which always counts. */
export function currentRuns(runs: readonly LastRun[], nowMs: number): LastRun[] {
  return runs.filter(({ endedAt }, index) => index === 0 || nowMs - endedAt < CURRENT_MS);
}

export function backupStats(runs: readonly LastRun[], nowMs: number): Partial<Record<FigureName, number>> {
  const [last] = runs;
  if (!last) return {};
  const secondsSince = (ms: number): number => Math.max(0, Math.round((nowMs - ms) / 1000));
  const snapshotAt = Math.max(...runs.map((run) => run.snapshotAt ?? -Infinity));
  return {
    'drive.backup.last_time': Math.floor(last.endedAt / 1000),
    'drive.backup.last_age': secondsSince(last.endedAt),
    'drive.backup.last_duration': (last.endedAt - last.startedAt) / 1000,
    'drive.backup.last_exit_code': EXIT_CODES[last.result],
    'drive.backup.files_uploaded': last.filesUploaded,
    'drive.backup.files_reused': last.filesReused,
    'drive.backup.files_skipped': last.filesSkipped,
    'drive.backup.bytes_uploaded': last.bytesUploaded,
    'drive.backup.targets_failing': currentRuns(runs, nowMs).filter((run) => run.result === 'failed').length,
    ...(snapshotAt > -Infinity && { 'drive.backup.snapshot_age': secondsSince(snapshotAt) }),
  };
}
