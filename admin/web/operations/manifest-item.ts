import { isWritable } from '../../../grid/caps/cap.js';
import type { Cap } from '../../../grid/caps/cap.js';
import { toBase32 } from '../../../grid/encoding/base32.js';
import type { Visit } from '../../../grid/walk/walk.js';
import { foundTarget } from '../api/target.js';

/** One line of a streamed manifest. What an object does not have is an empty string. */
export interface ManifestItem {
  readonly path: readonly string[];
  readonly cap: string;
  readonly type: 'file' | 'directory' | 'unknown';
  readonly verifycap: string;
  readonly repaircap: string;
  readonly 'storage-index': string;
}

function repairCap(cap: Cap): Cap | undefined {
  if (cap.kind === 'chk' || cap.kind === 'chk-verify') return cap.verifier();
  return cap.kind !== 'unknown' && isWritable(cap) ? cap : undefined;
}

export function manifestItem({ path, cap }: Pick<Visit, 'path' | 'cap'>): ManifestItem {
  const verifier = cap.kind === 'unknown' ? undefined : cap.verifier();
  const file = verifier?.kind === 'directory-verify' ? verifier.file : verifier;
  return {
    path,
    cap: cap.reveal(),
    type: foundTarget(cap).kind,
    verifycap: verifier?.reveal() ?? '',
    repaircap: repairCap(cap)?.reveal() ?? '',
    'storage-index': file ? toBase32(file.storageIndex) : '',
  };
}
