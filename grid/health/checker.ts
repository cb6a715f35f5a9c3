import type { MutableStore } from '../mutable/store.js';
import { countCheck } from '../stats/transfers.js';
import { Caller } from './immutable/caller.js';
import { checkImmutable } from './immutable/check.js';
import { checkMutable } from './mutable/check.js';
import type { Checker } from './report.js';

/** Sends each kind of cap to its own check. A directory is checked as the file that holds it. */
export function gridChecker(mutable: MutableStore): Checker {
  const { context, timing } = mutable.services.requests;
  const caller = new Caller(timing);
  return {
    async check(cap, options = {}) {
      const file = 'file' in cap ? cap.file : cap;
      if (file.kind === 'literal') return undefined;
      const report =
        file.kind === 'chk' || file.kind === 'chk-verify'
          ? await checkImmutable(context, caller, file.verifier(), options)
          : await checkMutable(mutable, file, options);
      countCheck(context.meter, report);
      return report;
    },
  };
}
