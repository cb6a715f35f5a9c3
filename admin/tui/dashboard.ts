import { messageOf } from '../../grid/errors.js';
import type { DashboardSource, Snapshot } from '../dashboard/source.js';
import { period } from './draw/figures.js';
import { filled } from './draw/layout.js';
import type { Size } from './draw/layout.js';
import { cut, faint, fit, plainText, spread, strong, toned, widthOf } from './draw/line.js';
import type { Line } from './draw/line.js';
import type { Host, KeyHelp, View } from './view.js';
import { Counters } from './views/counters.js';
import { Gc } from './views/gc.js';
import { Grid } from './views/grid.js';
import { Health } from './views/health.js';
import { Overview, verdictLine } from './views/overview.js';
import { Servers } from './views/servers.js';

const POLL_MS = 2000;
const STALE_MS = 10_000;
const SMALLEST: Size = { width: 70, height: 18 };
/** The tabs, the verdict, its age, and the keys. */
const FRAME_HEIGHT = 4;
const TURNS = new Map([
  ['tab', 1],
  ['right', 1],
  ['backTab', -1],
  ['left', -1],
]);

function keyLine(keys: KeyHelp): Line {
  return keys.map(([key, effect], index) => [
    index > 0 ? '  ' : '',
    toned('accent', key),
    faint(` ${effect}`),
  ]);
}

/** The state of the screen: it polls, takes keys and says what to draw, but knows no terminal. */
export class Dashboard implements Host {
  readonly #closing = new AbortController();
  readonly signal = this.#closing.signal;
  readonly #views: readonly View[];
  #view: View;
  #snapshot: Snapshot | undefined;
  #problem: string | undefined;
  #isTooSmall = false;

  constructor(
    readonly source: DashboardSource,
    readonly redraw: () => void,
  ) {
    this.#view = new Overview();
    this.#views = [
      this.#view,
      new Servers(),
      new Counters(this),
      new Health(this),
      new Gc(this),
      new Grid(this),
    ];
  }

  start(): void {
    let isPolling = false;
    const poll = (): void => {
      // The figures of a daemon that hangs must be seen to age.
      if (isPolling) this.redraw();
      else {
        isPolling = true;
        void this.refresh().then(() => (isPolling = false));
      }
    };
    const timer = setInterval(poll, POLL_MS);
    this.signal.addEventListener('abort', () => clearInterval(timer));
    poll();
  }

  /** Also cancels what the views have started. */
  close(): void {
    this.#closing.abort();
  }

  async refresh(): Promise<void> {
    try {
      this.#snapshot = await this.source.snapshot();
      this.#problem = undefined;
    } catch (error) {
      this.#problem = messageOf(error);
    }
    await this.#load();
  }

  press(key: string): void {
    const isAsking = this.#view.isAsking && !this.#isTooSmall;
    if (key === 'interrupt' || (key === 'q' && !isAsking)) this.close();
    if (this.signal.aborted || this.#isTooSmall) return;
    const turn = TURNS.get(key);
    const index = turn
      ? (this.#views.indexOf(this.#view) + turn) % this.#views.length
      : '123456'.indexOf(key);
    const chosen = !isAsking && (turn ? this.#views.at(index) : this.#views[index]);
    if (chosen) {
      this.#view = chosen;
      void this.#load();
    } else this.#view.press(key);
    this.redraw();
  }

  /** Exactly as many lines as the terminal has, none of them too wide. */
  draw({ width, height }: Size): Line[] {
    this.#isTooSmall = width < SMALLEST.width || height < SMALLEST.height;
    const nowMs = Date.now();
    const ageMs = this.#snapshot && nowMs - this.#snapshot.takenAt;
    const problem = this.#problem ?? ((ageMs ?? 0) > STALE_MS ? 'the daemon does not answer' : undefined);
    const lines = [this.#status(problem)];
    if (this.#isTooSmall) lines.push(faint(`Needs ${SMALLEST.width}x${SMALLEST.height}; q quits.`));
    else {
      const scene = { snapshot: this.#snapshot, nowMs, width, height: height - FRAME_HEIGHT };
      const body = filled(this.#view.draw(scene), scene.height);
      const isStale = problem !== undefined && this.#view.title !== 'Grid';
      const age = ageMs === undefined ? 'no figures' : `figures ${period(ageMs / 1000)} old`;
      const note = problem ? toned('warning', `retrying; ${age}`) : faint(age);
      lines.unshift(this.#tabs(width));
      lines.push(
        fit(note, width, 'right'),
        ...(isStale ? body.map((line) => faint(plainText(line))) : body),
        spread(
          keyLine(this.#view.keys),
          keyLine(
            this.#view.isAsking
              ? []
              : [
                  ['1-6', 'view'],
                  ['q', 'quit'],
                ],
          ),
          width,
        ),
      );
    }
    return filled(lines, height).map((line) => cut(line, width));
  }

  async #load(): Promise<void> {
    await this.#view.load?.();
    this.redraw();
  }

  #status(problem: string | undefined): Line {
    if (problem) return verdictLine({ level: 'unknown', text: problem });
    return this.#snapshot ? verdictLine(this.#snapshot.verdict) : faint('Asking the daemon…');
  }

  #tabs(width: number): Line {
    const tabs = this.#views.map((view, index) => {
      const text = ` ${index + 1} ${view.title}${view.isBusy || view.isAsking ? '*' : ' '}`;
      return toned(view === this.#view ? 'chosen' : 'plain', text);
    });
    return spread(tabs, cut(strong(this.#snapshot?.nickname ?? ''), width - widthOf(tabs) - 1), width);
  }
}
