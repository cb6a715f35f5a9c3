import type { OfStore } from '../../../grid/node/expiry.js';
import type { CrawlStatus } from '../../../grid/storage/expiry/crawler.js';
import { DAY_MS, cutoffOf } from '../../../grid/storage/expiry/rule.js';
import type { Tally } from '../../../grid/storage/expiry/tally.js';
import type { GcProgress, GcResult } from '../../dashboard/source.js';
import { amount, describeRule } from '../../gc/expiry-text.js';
import { bar } from '../draw/charts.js';
import { bytes, due } from '../draw/figures.js';
import { filled, heading, labelled, pageOf, pageTable } from '../draw/layout.js';
import type { Column } from '../draw/layout.js';
import { faint, strong, toned, wrap } from '../draw/line.js';
import type { Line } from '../draw/line.js';
import { Job } from '../job.js';
import { Cursor, NO_FIGURES } from '../view.js';
import type { Host, KeyHelp, Scene, View } from '../view.js';
import { describeOutcome, lossOf } from './gc-text.js';
import { leaseHistogram } from './lease-ages.js';

const CONSENT = 'yes';
/** After this, what a count found no longer says what a run would delete. */
const COUNT_LIFE_MS = 5 * 60_000;
const COLUMNS: Column[] = [
  { title: 'Store', gives: true },
  { title: 'Crawler', gives: true },
  ...['Shares', 'Size', 'Expired', 'Freed'].map((title) => ({
    title: title.padStart(8),
    align: 'right' as const,
  })),
];

type Store = OfStore<CrawlStatus>;

const progressBar = (fraction: number): Line => [
  bar(fraction, 12, 'accent'),
  ` ${Math.floor(fraction * 100)}%`,
];

function cells(store: Store, tally: Tally | undefined, nowMs: number): Line[] {
  if ('problem' in store) return [store.name, toned('bad', store.problem)];

  return [
    store.name,
    store.cycle ? progressBar(store.cycle.progress) : `next pass ${due(store.nextCycleMs, nowMs)}`,
    String(tally?.shares ?? '-'),
    bytes(tally?.bytes),
    bytes(tally?.reclaimableBytes),
    bytes(store.reclaimedBytes),
  ];
}

export class Gc implements View {
  readonly title = 'GC';
  readonly #host: Host;
  readonly #job: Job<GcProgress, GcResult>;
  readonly #cursor = new Cursor();
  #flags = { unreachable: false, run: false };
  /** What has been typed at the question. Undefined once it is answered. */
  #answer: string | undefined;

  constructor(host: Host) {
    this.#host = host;
    this.#job = new Job(host);
  }

  get isBusy(): boolean {
    return this.#job.isRunning;
  }

  get isAsking(): boolean {
    return this.#loss() !== undefined;
  }

  get keys(): KeyHelp {
    if (this.isAsking)
      return [
        ['Enter', 'answer'],
        ['Esc', 'keep everything'],
      ];
    if (this.isBusy) return [['x', 'cancel']];
    return [
      ['e', 'free expired…'],
      ['u', 'free unreachable…'],
      ['↑↓', 'store'],
    ];
  }

  press(key: string): void {
    if (this.isAsking) {
      this.#type(key);
      return;
    }
    this.#cursor.press(key);
    if (key === 'x') this.#job.cancel();
    if (!this.isBusy && (key === 'e' || key === 'u')) this.#start(key === 'u', false);
  }

  draw({ snapshot, nowMs, width, height }: Scene): Line[] {
    const loss = this.#loss();
    if (loss) {
      const notes = loss.notes.flatMap((note) => [...wrap(note, width), '']);
      const prompt = [`Type ${CONSENT} to delete: `, strong(this.#answer ?? ''), toned('chosen', ' ')];
      const top = [
        heading('This cannot be undone', width),
        '',
        ...wrap(loss.question, width).map((line) => toned('bad', line)),
        '',
      ];
      return [...[...top, ...notes].slice(0, height - 1), prompt];
    }
    if (!snapshot) return NO_FIGURES;
    if (!snapshot.expiry?.stores.length)
      return [faint('This node stores no shares. Collect garbage on the storage nodes.')];
    const { rule, stores } = snapshot.expiry;
    const tallies = stores.flatMap((store) => this.#tallyOf(store) ?? []);
    const sum = (name: 'reclaimableShares' | 'reclaimableBytes'): number =>
      tallies.reduce((total, tally) => total + tally[name], 0);
    const reclaimable =
      sum('reclaimableShares') > 0 ? amount(sum('reclaimableShares'), sum('reclaimableBytes')) : 'nothing';
    const [hold] = stores.flatMap((store) => ('hold' in store ? (store.hold ?? []) : []));
    const page = pageOf(
      stores,
      this.#cursor.within(stores.length),
      Math.min(height - 13, Math.floor(height / 3)),
    );
    const top = [
      labelled(
        'Expiry',
        rule.enabled ? 'on' : 'off',
        hold ? toned('warning', `, but held: ${hold}`) : faint(`; ${describeRule(rule)}`),
      ),
      labelled(
        'To reclaim',
        tallies.length > 0
          ? [reclaimable, faint(' at the last pass')]
          : faint('not counted yet; e counts now, and asks before it deletes'),
      ),
      ...filled(this.#jobLines(width), 2),
      heading('Stores', width, page.note),
      ...pageTable(page, COLUMNS, (store) => cells(store, this.#tallyOf(store), nowMs), width),
      '',
      heading('Leases by age', width),
    ];
    const expiryDays = (nowMs - cutoffOf(rule, nowMs)) / DAY_MS;
    return [...top, ...leaseHistogram(tallies, expiryDays, { width, height: height - top.length })];
  }

  /** Of the latest pass, which may be a count by this view: the crawler keeps no record of those. */
  #tallyOf(store: Store): Tally | undefined {
    if ('problem' in store) return undefined;
    const { state } = this.#job;
    const [last] = store.history;
    if (
      state.phase === 'done' &&
      state.result.kind === 'expired' &&
      state.endedMs > (last?.finishedMs ?? 0)
    ) {
      const counted = state.result.report.stores.find(({ name }) => name === store.name);
      if (counted && !('problem' in counted)) return counted;
    }
    return (last ?? store.cycle)?.tally;
  }

  #loss(): ReturnType<typeof lossOf> {
    const { state } = this.#job;
    if (this.#answer === undefined || state.phase !== 'done') return undefined;
    return Date.now() - state.endedMs < COUNT_LIFE_MS ? lossOf(state.result) : undefined;
  }

  #type(key: string): void {
    const answer = this.#answer ?? '';
    if (key === 'return' && answer === CONSENT) this.#start(this.#flags.unreachable, true);
    else if (key === 'return' || key === 'escape') this.#answer = undefined;
    else if (key === 'backspace') this.#answer = answer.slice(0, -1);
    else if (key.length === 1) this.#answer = (answer + key).slice(0, 10);
  }

  #start(unreachable: boolean, run: boolean): void {
    this.#flags = { unreachable, run };
    this.#answer = run ? undefined : '';
    void this.#job.run((onProgress, signal) => this.#host.source.gc(this.#flags, onProgress, signal));
  }

  #jobLines(width: number): Line[] {
    const { state } = this.#job;
    const { run } = this.#flags;
    switch (state.phase) {
      case 'idle':
        return [];
      case 'cancelled':
        return [
          toned(
            'warning',
            run ? 'Cancelled. Some shares may have been deleted already.' : 'Cancelled. Nothing was deleted.',
          ),
        ];
      case 'failed':
        return wrap(`Failed: ${state.problem}`, width).map((line) => toned('bad', line));
      case 'running': {
        const { fraction, text = '' } = state.progress ?? {};
        return [
          labelled(
            run ? 'Deleting' : 'Counting',
            fraction === undefined ? '' : [progressBar(fraction), '  '],
            text,
          ),
        ];
      }
      case 'done':
        return wrap(describeOutcome(state.result, run), width).map((line) => toned('accent', line));
    }
  }
}
