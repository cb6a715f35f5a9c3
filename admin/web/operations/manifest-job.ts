import type { DirectoryCap } from '../../../grid/caps/cap.js';
import type { Grid } from '../../../grid/client/grid.js';
import { DeepStats } from '../../../grid/walk/deep-stats.js';
import { html, shownName, table } from '../pages/html.js';
import type { Html } from '../pages/html.js';
import type { Job, JobControl } from './job.js';
import { manifestItem } from './manifest-item.js';
import type { ManifestItem } from './manifest-item.js';
import { pythonJson } from './python-json.js';
import { survey } from './survey.js';

const MAX_PAGE_ROWS = 5000;

export class ManifestJob implements Job {
  readonly #stats = new DeepStats();
  readonly #origin: string;
  /** As JSON, whose size in memory is known. */
  #items: string[] = [];

  constructor(
    private readonly grid: Grid,
    private readonly root: DirectoryCap,
  ) {
    this.#origin = manifestItem({ path: [], cap: root })['storage-index'];
  }

  async run({ signal, keep }: JobControl): Promise<void> {
    for await (const visit of survey(this.grid, this.root, this.#stats, signal)) {
      const item = JSON.stringify({ ...manifestItem(visit), repaircap: '' });
      keep(Buffer.byteLength(item));
      this.#items.push(item);
    }
  }

  discard(): void {
    this.#items = [];
  }

  *text(finished: boolean): Generator<string> {
    yield `finished: ${finished ? 'yes' : 'no'}\n`;
    for (const { path, cap } of this.#read()) yield `${path.join('/')} ${cap}\n`;
  }

  *json(finished: boolean): Generator<string> {
    yield pythonJson({ stats: this.#stats.report(), finished, origin: this.#origin }).slice(0, -1);
    if (finished) {
      yield* this.#list('manifest', ({ path, cap }) => [path, cap]);
      yield* this.#list('verifycaps', (item) => item.verifycap);
      yield* this.#list('storage-index', (item) => item['storage-index']);
    }
    yield '}';
  }

  page(): { title: string; content: Html } {
    const rows = [...this.#read(MAX_PAGE_ROWS)].map(({ path, cap }) => [
      shownName(path.join('/')),
      html`<a href="/uri/${encodeURIComponent(cap)}">${cap}</a>`,
    ]);
    const more = html`<p>These are the first ${rows.length}. <a href="?output=text">Show all as text</a></p>`;
    return {
      title: `Manifest of SI=${this.#origin.slice(0, 6) || '<LIT>'}`,
      content: html`${table([['Path'], ['Cap']], rows, 'Nothing yet.')}${this.#items.length > rows.length && more}`,
    };
  }

  *#read(limit?: number): Generator<ManifestItem> {
    for (const item of this.#items.slice(0, limit)) yield JSON.parse(item) as ManifestItem;
  }

  /** Empty strings are left out. The brackets of an empty list stay in one piece. */
  *#list(name: string, pick: (item: ManifestItem) => unknown): Generator<string> {
    let opening: string | undefined = `, "${name}": [`;
    for (const item of this.#read()) {
      const value = pick(item);
      if (value === '') continue;
      yield (opening ?? ', ') + pythonJson(value);
      opening = undefined;
    }
    yield `${opening ?? ''}]`;
  }
}
