import type { Counts, DeepCheckProgress, DeepCheckSummary } from '../../../grid/health/deep/summary.js';
import { counted } from '../../text/amounts.js';
import type { UpkeepStatus } from '../../upkeep/schedule.js';
import { ago, due, period } from '../draw/figures.js';
import { filled, heading, labelled, pageOf, pageTable } from '../draw/layout.js';
import { cutPath, faint, toned, wrap } from '../draw/line.js';
import type { Line, Tone } from '../draw/line.js';
import { Job } from '../job.js';
import { Cursor, NO_FIGURES } from '../view.js';
import type { Host, KeyHelp, Scene, View } from '../view.js';
import { shareMap, shareStrip } from './share-map.js';
import type { ShareMap } from './share-map.js';

const DETAIL_HEIGHT = 6;
const COLUMNS = [{ title: 'State' }, { title: 'Good shares' }, { title: 'Path', gives: true }];
const STATES = {
  lost: toned('bad', 'LOST'),
  degraded: toned('warning', 'degraded'),
  healthy: toned('good', 'repaired'),
};

interface Entry {
  readonly path: string;
  readonly condition: keyof typeof STATES;
  readonly map: ShareMap | undefined;
  readonly problem?: string | undefined;
}

function tally({ checked, healthy, repaired, degraded, lost }: Readonly<Counts>): Line {
  const part = (count: number, word: string, tone: Tone): Line =>
    toned(count > 0 ? tone : 'faint', `${count} ${word}`);
  return [
    `${counted(checked, 'object')}: `,
    [part(healthy, 'healthy', 'good'), repaired > 0 ? ` (${repaired} repaired), ` : ', '],
    [part(degraded, 'degraded', 'warning'), ', ', part(lost, 'lost', 'bad')],
  ];
}

function schedule(upkeep: UpkeepStatus, nowMs: number): Line[] {
  const { enabled, running, checkedAt, renewedAt, nextAt, overdue, problem } = upkeep;
  const next = enabled && nextAt !== undefined ? `next run ${due(nextAt, nowMs)}` : 'off';
  return [
    labelled('Checked', ago(checkedAt, nowMs)),
    labelled('Renewed', ago(renewedAt, nowMs), overdue ? toned('bad', '; the leases are overdue') : ''),
    labelled('Schedule', running ? 'running now' : next, problem ? toned('warning', `; ${problem}`) : ''),
  ];
}

/** What is at risk, with what this screen's last check adds: the corrupt shares, and the files that it repaired. */
function entriesOf({ risks }: UpkeepStatus, findings: DeepCheckSummary['findings']): Entry[] {
  const found = new Map(findings.map((finding) => [finding.storageIndex, finding]));
  const atRisk = risks.map(({ path, storageIndex, condition, map }): Entry => {
    const finding = found.get(storageIndex);
    found.delete(storageIndex);
    const shares = map ?? finding;
    return {
      path,
      condition,
      map: shares && { ...shares, corrupt: finding?.corrupt },
      problem: finding?.problem,
    };
  });
  const repaired = [...found.values()].filter(({ condition }) => condition === 'healthy');
  return [...atRisk, ...repaired.map((finding) => ({ ...finding, map: finding }))];
}

function details({ path, map, problem }: Entry, width: number, height: number): Line[] {
  const top = [
    heading(cutPath(path, width - 24), width, map && `${counted(map.needed, 'share')} needed`),
    ...(problem ? [toned('bad', problem)] : []),
  ];
  return [
    ...top,
    ...(map ? shareMap(map, width, height - top.length) : [faint('Check again to see its shares.')]),
  ];
}

export class Health implements View {
  readonly title = 'Health';
  readonly #host: Host;
  readonly #job: Job<DeepCheckProgress, DeepCheckSummary>;
  readonly #cursor = new Cursor();
  #name = '';

  constructor(host: Host) {
    this.#host = host;
    this.#job = new Job(host);
  }

  get isBusy(): boolean {
    return this.#job.isRunning;
  }

  get keys(): KeyHelp {
    if (this.isBusy)
      return [
        ['x', 'cancel'],
        ['↑↓', 'file'],
      ];
    return [
      ['c', 'check'],
      ['v', 'verify'],
      ['r', 'repair'],
      ['R', 'verify+repair'],
      ['↑↓', 'file'],
    ];
  }

  press(key: string): void {
    this.#cursor.press(key);
    if (key === 'x') this.#job.cancel();
    if (this.isBusy || !/^[cvrR]$/.test(key)) return;
    const flags = { verify: key === 'v' || key === 'R', repair: key === 'r' || key === 'R' };
    this.#name = `${flags.verify ? 'Verify' : 'Check'}${flags.repair ? ' and repair' : ''}`;
    void this.#job.run((onProgress, signal) => this.#host.source.deepCheck(flags, onProgress, signal));
  }

  draw({ snapshot, nowMs, width, height }: Scene): Line[] {
    const top = [heading('Deep-check', width), ...filled(this.#jobLines(nowMs, width), 2)];
    if (!snapshot) return [...top, ...NO_FIGURES];
    const { upkeep, hasFiles } = snapshot;
    if (!upkeep || !hasFiles)
      return [faint('This node has no alias, mount or account, and so no files to check.')];
    top.push(...schedule(upkeep, nowMs), '');
    const { state } = this.#job;
    const entries = entriesOf(upkeep, state.phase === 'done' ? state.result.findings : []);
    const room = Math.max(1, height - top.length - DETAIL_HEIGHT - 2);
    const page = pageOf(entries, this.#cursor.within(entries.length), room);
    top.push(heading(`At risk: ${upkeep.riskCount || 'none'}`, width, page.note));
    if (!page.chosen)
      return [...top, faint('A check lists here each file that lacks shares, with a map of them.')];
    const cells = ({ condition, map, path }: Entry): Line[] => [
      STATES[condition],
      map ? shareStrip(map) : '',
      cutPath(path, width - 36),
    ];
    top.push(...filled(pageTable(page, COLUMNS, cells, width), Math.min(room + 1, page.items.length + 2)));
    return [...top, ...details(page.chosen, width, height - top.length)];
  }

  #jobLines(nowMs: number, width: number): Line[] {
    const { state } = this.#job;
    switch (state.phase) {
      case 'idle':
        return [faint('Check asks the servers which shares they hold. Verify reads every block.')];
      case 'cancelled':
        return [toned('warning', `${this.#name} was cancelled. The same key resumes it.`)];
      case 'failed':
        return wrap(`${this.#name} failed: ${state.problem}`, width).map((line) => toned('bad', line));
      case 'running': {
        const { progress, startedMs } = state;
        return [
          toned(
            'accent',
            `${this.#name} ${progress?.resumed ? 'resumed, ' : ''}running for ${period((nowMs - startedMs) / 1000)}`,
          ),
          progress ? [tally(progress), progress.waiting > 0 ? `; ${progress.waiting} to repair` : ''] : '',
        ];
      }
      case 'done': {
        const { counts } = state.result;
        const unread =
          counts.unreadable > 0
            ? `; nothing was checked below ${counted(counts.unreadable, 'lost folder')}`
            : '';
        return [[`${this.#name} finished ${ago(state.endedMs, nowMs)}`, toned('bad', unread)], tally(counts)];
      }
    }
  }
}
