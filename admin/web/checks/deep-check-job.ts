import type { DirectoryCap } from '../../../grid/caps/cap.js';
import { checkTree } from '../../../grid/health/deep/check-tree.js';
import type { CheckingGrid } from '../../../grid/health/deep/check-tree.js';
import { finalHealth } from '../../../grid/health/deep/checked.js';
import type { CheckOptions, CheckReport } from '../../../grid/health/report.js';
import { DeepStats } from '../../../grid/walk/deep-stats.js';
import type { Job, JobControl } from '../operations/job.js';
import { manifestItem } from '../operations/manifest-item.js';
import { pythonJson } from '../operations/python-json.js';
import { html, shownName, table } from '../pages/html.js';
import type { Html } from '../pages/html.js';
import { checkResults, corruptShares, summaryOf } from './results.js';

const MAX_PAGE_ROWS = 5000;

type Row = readonly [path: string, found: string, now: string];

function* jsonList(name: string, items: readonly string[]): Generator<string> {
  if (items.length === 0) yield `, "${name}": []`;
  else {
    for (const [index, item] of items.entries()) yield (index === 0 ? `, "${name}": [` : ', ') + item;
    yield ']';
  }
}

export class DeepCheckJob implements Job {
  readonly #stats = new DeepStats();
  readonly #origin: string;
  readonly #counts = { checked: 0, healthyBefore: 0, healthyAfter: 0, repairs: 0, repaired: 0 };
  /** As JSON, whose size in memory is known. */
  readonly #lists: Record<'unhealthy' | 'corrupt' | 'stillCorrupt' | 'unreadable' | 'rows', string[]> = {
    unhealthy: [],
    corrupt: [],
    stillCorrupt: [],
    unreadable: [],
    rows: [],
  };

  constructor(
    private readonly grid: CheckingGrid,
    private readonly root: DirectoryCap,
    private readonly options: CheckOptions,
  ) {
    this.#origin = manifestItem({ path: [], cap: root })['storage-index'];
  }

  async run({ signal, keep }: JobControl): Promise<void> {
    const lists = this.#lists;
    const store = (list: string[], value: unknown): void => {
      const item = pythonJson(value);
      keep(item.length);
      list.push(item);
    };
    const options = { ...this.options, signal, onVisit: this.#stats.add.bind(this.#stats) };
    for await (const { path, report, problem } of checkTree(
      this.grid,
      [{ name: '', cap: this.root }],
      options,
    )) {
      const shown = path.join('/') || '<root>';
      if (problem) {
        store(lists.unreadable, [path, problem.message]);
        store(lists.rows, [shown, `Cannot be read: ${problem.message}`, '']);
      }
      if (!report) continue;
      const { storageIndex, before, repair } = report;
      this.#count(report);
      for (const share of corruptShares(storageIndex, before)) store(lists.corrupt, share);
      for (const share of corruptShares(storageIndex, finalHealth(report))) store(lists.stillCorrupt, share);
      if (before.condition === 'healthy') continue;
      store(lists.unhealthy, [path, checkResults(report)]);
      store(lists.rows, [shown, summaryOf(before), repair ? summaryOf(repair.after) : '']);
    }
  }

  discard(): void {
    for (const list of Object.values(this.#lists)) list.length = 0;
  }

  *json(finished: boolean): Generator<string> {
    const { unhealthy, corrupt, stillCorrupt, unreadable } = this.#lists;
    yield pythonJson({ finished, 'root-storage-index': this.#origin, ...this.#counters() }).slice(0, -1);
    yield* jsonList('list-corrupt-shares', corrupt);
    if (this.options.repair) yield* jsonList('list-remaining-corrupt-shares', stillCorrupt);
    yield* jsonList('list-unhealthy-files', unhealthy);
    if (unreadable.length > 0) yield* jsonList('list-unreadable-directories', unreadable);
    yield `, "stats": ${pythonJson(this.#stats.report())}}`;
  }

  *text(finished: boolean): Generator<string> {
    yield `finished: ${finished ? 'yes' : 'no'}\n`;
    for (const [name, count] of Object.entries(this.#counters())) yield `${name}: ${count}\n`;
    for (const row of this.#lists.rows) yield `${row}\n`;
  }

  page(): { title: string; content: Html } {
    const { checked, healthyAfter, repaired } = this.#counts;
    const { rows: all } = this.#lists;
    const rows = all.slice(0, MAX_PAGE_ROWS).map((row) => (JSON.parse(row) as Row).map(shownName));
    return {
      title: `Deep-check of SI=${this.#origin.slice(0, 6) || '<LIT>'}`,
      content: html`<p>${checked} checked, ${healthyAfter} healthy, ${repaired} of them by repair.</p>
        ${table([['Path'], ['Found'], ['After repair']], rows, 'Nothing unhealthy was found.')}
        ${all.length > rows.length && html`<p><a href="?output=text">Show all ${all.length} as text</a></p>`}`,
    };
  }

  #count(report: CheckReport): void {
    const counts = this.#counts;
    const isHealthy = finalHealth(report).condition === 'healthy';
    counts.checked++;
    if (report.before.condition === 'healthy') counts.healthyBefore++;
    if (isHealthy) counts.healthyAfter++;
    if (report.repair) counts.repairs++;
    if (report.repair && isHealthy) counts.repaired++;
  }

  #counters(): Record<string, number> {
    const { checked, healthyBefore, healthyAfter, repairs, repaired } = this.#counts;
    const stage = (suffix: string, healthy: number, corrupt: string[]): Record<string, number> => ({
      [`count-objects-healthy${suffix}`]: healthy,
      [`count-objects-unhealthy${suffix}`]: checked - healthy,
      [`count-corrupt-shares${suffix}`]: corrupt.length,
    });
    const { corrupt, stillCorrupt } = this.#lists;
    if (!this.options.repair)
      return { 'count-objects-checked': checked, ...stage('', healthyBefore, corrupt) };
    return {
      'count-objects-checked': checked,
      ...stage('-pre-repair', healthyBefore, corrupt),
      ...stage('-post-repair', healthyAfter, stillCorrupt),
      'count-repairs-attempted': repairs,
      'count-repairs-successful': repaired,
      'count-repairs-unsuccessful': repairs - repaired,
    };
  }
}
