import { TahoeError } from '../errors.js';
import type { Requests } from '../mutable/requests.js';
import { Caller } from './immutable/caller.js';
import { checkImmutable } from './immutable/check.js';
import type { Checker } from './report.js';

/** Sends each kind of cap to its own check. A directory is checked as the file that holds it. */
export function gridChecker({ context, timing }: Requests): Checker {
  const caller = new Caller(timing);
  return {
    async check(cap, options = {}) {
      const file = 'file' in cap ? cap.file : cap;
      if (file.kind === 'literal') return undefined;
      if (file.kind === 'chk' || file.kind === 'chk-verify') {
        return checkImmutable(context, caller, file.verifier(), options);
      }
      throw new TahoeError('mutable files cannot be checked yet');
    },
  };
}
