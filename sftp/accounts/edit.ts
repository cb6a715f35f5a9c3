import type { DirectoryCap } from '../../grid/caps/cap.js';
import { TahoeError } from '../../grid/errors.js';
import { parseAccounts, takesPlaceOf } from './accounts.js';
import { nameOn, parseLine } from './lines.js';

// These change a file that people edit too, so its other lines and its comments stay.

export const EMPTY_ACCOUNT_FILE = `# SFTP accounts: NAME KEYTYPE KEY ROOTCAP. See tahoe-accounts(5).
# A line that starts with "#drive-v1" is in force too. Only Tahoe-LAFS takes it for a comment.
`;

function linesOf(text: string): string[] {
  return text === '' ? [] : text.replace(/\n$/, '').split('\n');
}

function textOf(lines: string[]): string {
  return lines.map((line) => `${line}\n`).join('');
}

/** Adds an account line, in the place of the account's line with the same key, or with a password. */
export function withLine(text: string, path: string, line: string): string {
  const added = parseLine(line);
  if (!added) throw new Error('not an account line');
  const grants = parseAccounts(text, path).byName.get(added.name);
  const older = grants?.find(({ credential }) => takesPlaceOf(added.credential, credential));
  const lines = linesOf(text);
  lines.splice(older ? older.line - 1 : lines.length, 1, line);
  const edited = textOf(lines);
  const inForce = parseAccounts(edited, path).byName.get(added.name);
  if (inForce?.some(({ identity }) => identity === added.identity)) return edited;
  throw new TahoeError(`${path} has too many lines; remove some first`);
}

/** Also drops the account's damaged lines, and returns all that it dropped. */
export function withoutAccount(text: string, name: string): { text: string; removed: string[] } {
  const lines = linesOf(text);
  return {
    text: textOf(lines.filter((line) => nameOn(line) !== name)),
    removed: lines.filter((line) => nameOn(line) === name),
  };
}

export function distinctRoots(roots: readonly DirectoryCap[]): DirectoryCap[] {
  return [...new Map(roots.map((root) => [root.reveal(), root])).values()];
}
