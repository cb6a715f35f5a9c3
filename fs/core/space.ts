import type { Grid, GridSpace } from '../../grid/client/grid.js';
import type { Patience } from '../cache/patience.js';
import type { Spool } from '../spool/spool.js';

const MAX_AGE_MILLISECONDS = 2000;

/** The figures behind `df`. While the servers are away it gives the last ones seen. */
export class Space {
  #last: GridSpace = { total: 0, available: 0 };
  #askedAt = -Infinity;
  #asking: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly grid: Grid,
    private readonly spool: Spool,
    private readonly patience: Patience,
  ) {}

  async measure(): Promise<GridSpace> {
    if (performance.now() - this.#askedAt > MAX_AGE_MILLISECONDS) {
      this.#askedAt = performance.now();
      const answer = this.patience.withDeadline((signal) => this.grid.space({ signal }));
      this.#asking = this.patience.forNewer(answer.then((space) => (this.#last = space)));
    }
    await this.#asking;
    return { total: this.#last.total, available: Math.max(0, this.#last.available - this.spool.used) };
  }
}
