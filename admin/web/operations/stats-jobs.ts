import type { DirectoryCap } from '../../../grid/caps/cap.js';
import type { Grid } from '../../../grid/client/grid.js';
import { DeepStats } from '../../../grid/walk/deep-stats.js';
import { jsonIndenter } from '../api/json.js';
import type { Job, JobControl } from './job.js';
import { pythonJson } from './python-json.js';
import { survey } from './survey.js';

export class DeepStatsJob implements Job {
  protected readonly stats = new DeepStats();

  constructor(
    private readonly grid: Grid,
    private readonly root: DirectoryCap,
  ) {}

  async run({ signal }: JobControl): Promise<void> {
    const visits = survey(this.grid, this.root, this.stats, signal);
    while (!(await visits.next()).done);
  }

  json(finished: boolean): string[] {
    return [pythonJson({ ...this.stats.report(), finished })];
  }

  text(finished: boolean): string[] {
    return this.json(finished).map(jsonIndenter());
  }
}

export class DeepSizeJob extends DeepStatsJob {
  /** Tahoe-LAFS gives all the statistics as `size` here. */
  override json(finished: boolean): string[] {
    return [pythonJson({ finished, size: this.stats.report() })];
  }

  override text(finished: boolean): string[] {
    const report = this.stats.report();
    const size = report['size-immutable-files'] + report['size-directories'];
    return [finished ? `finished: yes\nsize: ${size}\n` : 'finished: no\n'];
  }
}
