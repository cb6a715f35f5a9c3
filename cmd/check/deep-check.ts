import type { Command } from 'commander';
import type { CheckedItem } from '../../admin/web/checks/operations.js';
import { print } from '../cli/terminal.js';
import { quote } from '../text/quote.js';
import { IncompleteWalkError, streamManifest } from '../walk/manifest-stream.js';
import { queryOf } from './flags.js';
import type { CheckFlags } from './flags.js';
import { outcomeOf } from './outcome.js';

const OBJECTS_PER_MARK = 100;

/** Turns the results for one tree into Tahoe-LAFS's lines. */
class Transcript {
  #checked = 0;
  #healthyBefore = 0;
  #healthyAfter = 0;
  readonly #repairs = { successful: 0, failed: 0 };

  constructor(private readonly flags: CheckFlags) {}

  *linesFor(item: CheckedItem): Generator<string> {
    const { repair: withRepair = false, verbose } = this.flags;
    const results = item[withRepair ? 'check-and-repair-results' : 'check-results'];
    const { found, summary, corrupt, healthyAfter, repair } = outcomeOf(results, withRepair);
    if (++this.#checked % OBJECTS_PER_MARK === 0) yield `${this.#checked} objects checked..`;
    if (found.results.healthy) this.#healthyBefore++;
    if (healthyAfter) this.#healthyAfter++;
    if (verbose) yield `${quote(item.path.join('/') || '<root>')}: ${summary}`;
    for (const share of corrupt) yield ` corrupt: ${share}`;
    if (!repair) return;
    this.#repairs[repair]++;
    yield ` repair ${repair}`;
  }

  closingLines(): string[] {
    const done = `done: ${this.#checked} objects checked`;
    const split = (healthy: number): string => `${healthy} healthy, ${this.#checked - healthy} unhealthy`;
    if (!this.flags.repair) return [`${done}, ${split(this.#healthyBefore)}`];
    const { successful, failed } = this.#repairs;
    return [
      done,
      ` pre-repair: ${split(this.#healthyBefore)}`,
      ` ${successful + failed} repairs attempted, ${successful} successful, ${failed} failed`,
      ` post-repair: ${split(this.#healthyAfter)}`,
    ];
  }
}

async function printDeepCheck(command: Command, where: string, flags: CheckFlags): Promise<void> {
  const transcript = new Transcript(flags);
  for await (const batch of streamManifest(command, where, { t: 'stream-deep-check', ...queryOf(flags) })) {
    for (const { line, unit } of batch) {
      if (flags.raw) print(line);
      else if (unit.type === 'file' || unit.type === 'directory') print(...transcript.linesFor(unit));
    }
    // An empty write ends after those before it, so a slow reader holds back the walk.
    await new Promise((resolve) => process.stdout.write('', resolve));
  }
  if (!flags.raw) print(...transcript.closingLines());
}

/** A lost directory in one tree must not keep the others from their repairs and leases. */
export async function printDeepChecks(command: Command, places: string[], flags: CheckFlags): Promise<void> {
  let failure: Error | undefined;
  for (const where of places) {
    try {
      await printDeepCheck(command, where, flags);
    } catch (error) {
      if (!(error instanceof IncompleteWalkError)) throw error;
      failure = error;
    }
  }
  if (failure) throw failure;
}
