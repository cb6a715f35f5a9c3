import pLimit from 'p-limit';
import { Budget } from '../../../grid/tasks/budget.js';
import { pathIn } from './plan.js';
import type { Plan } from './plan.js';
import type { Report } from './report.js';
import type { Target } from './targets.js';

const PARALLEL_FILES = 8;
const PARALLEL_DIRECTORIES = 4;

/** Copies files in parallel, across directories, and finishes each directory after all that is in it. */
export async function carryOut(top: Plan, destination: Target, report: Report): Promise<void> {
  const slots = new Budget(PARALLEL_FILES);
  const finishing = pLimit(PARALLEL_DIRECTORIES);

  /** Resolves when all below has begun, so that the next directory can use the slots that fall free. */
  async function begin(plan: Plan, target: Target): Promise<{ done: Promise<void> }> {
    const tasks: Promise<unknown>[] = [];
    for (const [name, entry] of plan.entries) {
      if (report.stopped) break;
      const path = (): string => pathIn(plan, name);
      if ('kind' in entry) {
        const release = await slots.borrow(1);
        const copying = report.attempt(path, async () => {
          await entry.read((content) => target.put(name, report.progress.counting(content)));
          report.copied(path());
        });
        tasks.push(copying.finally(release));
      } else {
        const child = await report.attempt(path, () => target.enter(name));
        if (child) tasks.push((await begin(entry, child)).done);
      }
    }
    const path = (): string => (plan.parent ? pathIn(plan.parent, plan.name) : '.');
    const finish = (): Promise<void> => report.attempt(path, () => target.finish());
    return { done: Promise.all(tasks).then(() => finishing(finish)) };
  }

  await (
    await begin(top, destination)
  ).done;
}
