import type { Observer, Problem, Tally } from '../../fs/backup/run/tally.js';
import { print, printJson, printNotice } from '../cli/terminal.js';
import { quoteBytes } from '../text/quote.js';
import { clockSpan } from './backup-progress.js';
import type { BackupFlags } from './backup-command.js';

/** Standard error has them all. */
const MAX_JSON_PROBLEMS = 1000;

const STEPS = {
  upload: (path: string) => `uploading ${path}..`,
  'reuse-file': (path: string) => `skipping ${path}..`,
  create: (path: string) => ` creating directory for ${path}`,
  'reuse-directory': (path: string) => ` re-using old directory for ${path}`,
};

/** What `backup` prints: Tahoe-LAFS's lines without their caps, or JSON. */
export class BackupReport implements Observer {
  readonly #problems: { path: string; reason: string; skipped: boolean }[] = [];

  constructor(private readonly flags: BackupFlags) {}

  step(action: keyof typeof STEPS, path: Buffer): void {
    const { verbose, dryRun, json } = this.flags;
    if (json) return;
    if (dryRun && action === 'upload') print(`would upload ${quoteBytes(path)}`);
    else if (verbose && !(dryRun && action === 'create')) print(STEPS[action](quoteBytes(path)));
  }

  problem({ path, reason, skipped }: Problem): void {
    printNotice(
      `WARNING: ${skipped ? 'skipped' : 'stored'} ${quoteBytes(path)}${skipped ? ':' : ', but'} ${reason}`,
    );
    if (this.#problems.length < MAX_JSON_PROBLEMS)
      this.#problems.push({ path: path.toString(), reason, skipped });
  }

  finish(tally: Tally, snapshot: string | undefined, checked: number, elapsedMs: number): void {
    const { files, directories, bytesUploaded } = tally;
    const { json, verbose, dryRun = false } = this.flags;
    if (json) {
      printJson({
        snapshot: snapshot ?? null,
        dryRun,
        complete: tally.problems === 0,
        files: { uploaded: files.created, reused: files.reused, skipped: files.skipped },
        directories,
        checked,
        bytesUploaded,
        seconds: elapsedMs / 1000,
        problems: this.#problems,
      });
      return;
    }
    print(
      ` ${files.created} files uploaded (${files.reused} reused), ${files.skipped} files skipped, ` +
        `${directories.created} directories created (${directories.reused} reused), ` +
        `${directories.skipped} directories skipped`,
    );
    if (verbose) print(` ${checked} files and directories checked`);
    print(dryRun ? ' dry run: nothing was stored' : ` backup done, elapsed time: ${clockSpan(elapsedMs)}`);
  }
}
