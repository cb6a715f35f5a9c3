import type { Cap, DirectoryCap, FileCap } from '../../../grid/caps/cap.js';
import { parseCapOrUnknown } from '../../../grid/caps/parse.js';
import type { Grid } from '../../../grid/client/grid.js';
import { NoSuchChildError } from '../../../grid/directory/errors.js';
import type { Place } from '../../../grid/directory/links.js';
import type { DirectoryEntry } from '../../../grid/directory/listing.js';
import { parseMetadata } from '../../../grid/directory/metadata.js';
import type { Metadata } from '../../../grid/directory/metadata.js';
import { followPath } from '../../../grid/directory/paths.js';
import type { Step } from '../../../grid/directory/paths.js';
import { WebError } from './errors.js';
import type { WebRequest } from './request.js';

const MAX_PATH_NAMES = 1000;

/** Something that exists. All but `cap` are absent when the URL holds just its cap. */
interface Found<Kind, KindOfCap> {
  readonly kind: Kind;
  readonly cap: KindOfCap;
  readonly parent?: DirectoryCap;
  readonly name?: string;
  readonly metadata?: Metadata;
  readonly entry?: DirectoryEntry;
}

export type FileTarget = Found<'file', FileCap>;
export type DirectoryTarget = Found<'directory', DirectoryCap>;
/** A cap that cannot be read here: a verify cap, a damaged one, or one of a later kind. */
export type UnknownTarget = Found<'unknown', Cap>;
export type FoundTarget = FileTarget | DirectoryTarget | UnknownTarget;

/** A free name in a directory. */
export interface MissingTarget {
  readonly kind: 'missing';
  readonly parent: DirectoryCap;
  readonly name: string;
}

/** What a URL names. `unlinked` is `/uri` itself. */
export type Target = FoundTarget | MissingTarget | { readonly kind: 'unlinked' };

export function foundTarget(cap: Cap, step?: Step): FoundTarget {
  const link = step && {
    parent: step.directory,
    name: step.entry.name,
    metadata: parseMetadata(step.entry.metadata),
    entry: step.entry,
  };
  switch (cap.kind) {
    case 'directory':
      return { kind: 'directory', cap, ...link };
    case 'literal':
    case 'chk':
    case 'mutable-read':
    case 'mutable-write':
      return { kind: 'file', cap, ...link };
    default:
      return { kind: 'unknown', cap, ...link };
  }
}

/** The name by which the URL reached the target. */
export function placeOf({ parent, name }: FoundTarget | MissingTarget): Place {
  if (parent && name !== undefined) return { directory: parent, name };
  throw new WebError(400, 'this needs a name in a directory: /uri/DIRCAP/NAME');
}

export function checkPathLength(names: readonly string[]): void {
  if (names.length > MAX_PATH_NAMES) {
    throw new WebError(414, `a path may have at most ${MAX_PATH_NAMES} names; start from a deeper cap`);
  }
}

/** Under /file and /named, what follows the cap is only a name for the browser. */
function namedFile({ method, path }: WebRequest): FileTarget {
  const [, capText, ...names] = path;
  if (capText === undefined) throw new WebError(404, '/file must be followed by a file-cap and a name');
  if (method !== 'GET' && method !== 'HEAD')
    throw new WebError(400, '/file can only be used with GET or HEAD');
  const target = foundTarget(parseCapOrUnknown(capText));
  if (target.kind !== 'file') throw new WebError(400, 'the cap after /file is not a file-cap');
  return { ...target, name: names.at(-1) };
}

/** With `makeParents`, missing directories on the way are made: every name that a slash follows. */
export async function resolveTarget(grid: Grid, request: WebRequest, makeParents: boolean): Promise<Target> {
  const [root, capText = '', ...parts] = request.path;
  if (root !== 'uri') return namedFile(request);
  if (capText === '' && parts.length === 0) return { kind: 'unlinked' };
  const names = parts.at(-1) === '' ? parts.slice(0, -1) : parts;
  if (capText === '' || names.includes('')) {
    throw new WebError(400, 'The webapi does not allow empty pathname components, i.e. a double slash');
  }
  checkPathLength(names);
  const options = { create: makeParents ? parts.length - 1 : 0, signal: request.signal };
  const { cap, steps } = await followPath(grid, parseCapOrUnknown(capText), names, options);
  const target = foundTarget(cap, steps.at(-1));
  const [next, ...beyond] = parts.slice(steps.length);
  if (next === undefined || (next === '' && target.kind === 'directory')) return target;
  if (target.kind === 'file') {
    throw makeParents
      ? new WebError(409, `Unable to create directory '${target.name ?? next}': a file was in the way`)
      : new WebError(400, `Files have no children named '${next}'`);
  }
  if (target.kind === 'unknown' || beyond.length > 0) throw new NoSuchChildError(next);
  return { kind: 'missing', parent: target.cap, name: next };
}
