import type { ChkVerifyCap, ImmutableCap } from '../caps/cap.js';
import { bufferSource } from '../client/byte-source.js';
import type { GridContext } from '../client/context.js';
import type { Cancellable, GridFile } from '../client/grid.js';
import { ChkFile } from './fetch/chk-file.js';
import { ShareFinder } from './fetch/finder.js';
import { Pace, gather, gatherOne } from './fetch/gather.js';
import { parseUriExtension } from './format/uri-extension.js';
import type { UriExtension } from './format/uri-extension.js';
import { DEFAULT_PATIENCE } from './patience.js';
import type { Patience } from './patience.js';

export interface OpenOptions extends Cancellable {
  readonly patience?: Partial<Patience>;
}

export interface CiphertextFile extends GridFile {
  readonly extension: UriExtension;
}

async function openChk(
  context: GridContext,
  cap: ChkVerifyCap,
  key: Buffer | undefined,
  { signal, patience }: OpenOptions,
): Promise<ChkFile> {
  const finder = new ShareFinder(context, cap, { ...DEFAULT_PATIENCE, ...patience });
  const pace = new Pace();
  await gather(finder, { count: cap.needed, pace, attempt: (share, signal) => share.open(signal) }, signal);
  const packed = await gatherOne(
    finder,
    { pace, attempt: (share, signal) => share.uriExtension(signal) },
    signal,
  );
  return new ChkFile(finder, parseUriExtension(packed, cap), key);
}

/** Fails with `NotEnoughSharesError` unless k shares are found. The signal cancels only the opening. */
export async function openImmutable(
  context: GridContext,
  cap: ImmutableCap,
  options: OpenOptions = {},
): Promise<GridFile> {
  if (cap.kind === 'literal') return { ...bufferSource(cap.data), segmentSize: Math.max(1, cap.size) };
  return openChk(context, cap.verifier(), cap.key, options);
}

/** The verified ciphertext of a file, which is all that repair needs. */
export function openCiphertext(
  context: GridContext,
  cap: ChkVerifyCap,
  options: OpenOptions = {},
): Promise<CiphertextFile> {
  return openChk(context, cap, undefined, options);
}
