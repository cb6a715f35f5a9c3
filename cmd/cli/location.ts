import type { Cap, DirectoryCap } from '../../grid/caps/cap.js';
import { TahoeError } from '../../grid/errors.js';
import { DEFAULT_ALIAS } from '../../grid/node/aliases.js';
import { looksLikeCap, splitCapText } from './cap-text.js';
import { UsageError } from './exit.js';

/** A place on the grid as the user names it. The path has no empty, `.` or `..` parts. */
export type Location = ({ readonly alias: string } | { readonly cap: Cap }) & { readonly path: string };

function cleanPath(path: string): string {
  const names = path.split('/').filter((name) => name !== '' && name !== '.');
  if (names.includes('..')) throw new UsageError('a path on the grid cannot hold "..": name it from the top');
  return names.join('/');
}

/** Reads `ALIAS:[PATH]`, or a cap and a path in any form that `splitCapText` takes. */
export function parseLocation(text: string): Location {
  if (looksLikeCap(text)) {
    const { cap, names } = splitCapText(text);
    return { cap, path: cleanPath(names.join('/')) };
  }
  const [, alias, path = ''] = /^([^:/]+):(.*)$/s.exec(text) ?? [];
  if (alias === undefined) {
    throw new UsageError(
      `expected ALIAS:[PATH] or CAP[/PATH]; an alias ends in a colon, as in "${DEFAULT_ALIAS}:"`,
    );
  }
  return { alias, path: cleanPath(path) };
}

/** A name for the location that gives no access to it. */
export function describeLocation(location: Location): string {
  if ('alias' in location) return `${location.alias}:${location.path}`;
  return location.path ? `<cap>/${location.path}` : '<cap>';
}

export function unknownAlias(alias: string, remedy: string): TahoeError {
  // What stands before the first colon may be the key of a cap that lost its beginning.
  const name = /[a-z2-7]{26}/.test(alias) ? '' : ` "${alias}:"`;
  return new TahoeError(`unknown alias${name}; ${remedy}`);
}

export function directoryCapOf(cap: Cap): DirectoryCap {
  const remedy = 'give the cap of a directory, which begins with URI:DIR2';
  switch (cap.kind) {
    case 'directory':
      return cap;
    case 'unknown':
      throw new TahoeError(`that cap is malformed, or of a kind that this release does not know; ${remedy}`);
    case 'chk-verify':
    case 'mutable-verify':
    case 'directory-verify':
      throw new TahoeError(
        'that is a verify cap, which cannot read anything; give a read cap or a write cap',
      );
    default:
      throw new TahoeError(`that is the cap of a file; ${remedy}`);
  }
}
