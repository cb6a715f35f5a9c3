import type { Grid, GridSpace } from '../../grid/client/grid.js';
import type { Patience } from '../cache/patience.js';
import type { Spool } from '../spool/spool.js';

const MAX_AGE_MILLISECONDS = 2000;

/** The figures behind `df`. While the servers are away it gives the last ones seen. */
export class Space {
  #last: GridSpace | undefined;
  #askedAt = -Infinity;
  #asking: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly grid: Grid,
    private readonly spool: Spool,
    private readonly patience: Patience,
  ) {}

  async measure(): Promise<GridSpace> {
    // Programs that look before they write must not take an outage for a full drive.
    const { total, available } = (await this.onGrid()) ?? {
      total: this.spool.capacity,
      available: this.spool.capacity,
    };
    return { total, available: Math.max(0, available - this.spool.used) };
  }

  /** Undefined until a server has answered. */
  async onGrid(): Promise<GridSpace | undefined> {
    if (performance.now() - this.#askedAt > MAX_AGE_MILLISECONDS) {
      this.#askedAt = performance.now();
      const answer = this.patience.withDeadline((signal) => this.grid.space({ signal }));
      this.#asking = this.patience.forNewer(answer.then((space) => (this.#last = space)));
    }
    await this.#asking;
    return this.#last;
  }
}
