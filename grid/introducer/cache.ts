// Tahoe-LAFS's private/introducer_NAME_cache.yaml: a list of { ann, key_s }, without signatures.
import { parseDocument, stringify } from 'yaml';
import { replaceFile } from '../disk/durable.js';
import { FormatError, messageOf } from '../errors.js';
import { lineError, readTextFile } from '../node/text-file.js';
import { type Announced, checkAnnouncement } from './announcement.js';

/** Gives the entries that are sound, and tells `warn` about the rest. */
export async function readCache(path: string, warn: (message: string) => void): Promise<Announced[]> {
  const file = await readTextFile(path);
  if (!file) return [];
  const document = parseDocument(file.text, { logLevel: 'silent' });
  const [error] = document.errors;
  if (error) throw lineError(path, error.linePos?.[0].line ?? 1, 'this is not valid YAML');
  const entries: unknown = document.toJS() ?? [];
  if (!Array.isArray(entries)) throw new FormatError(`${path} does not hold a list`);
  return entries.flatMap((entry: { key_s?: unknown; ann?: unknown } | null, at) => {
    try {
      return checkAnnouncement(typeof entry?.key_s === 'string' ? entry.key_s : '', entry?.ann);
    } catch (cause) {
      warn(`${path}: skipped entry ${at + 1}: ${messageOf(cause)}`);
      return [];
    }
  });
}

function escaped(character: string): string {
  const hex = (character.codePointAt(0) ?? 0).toString(16);
  return hex.length > 4 ? `\\U${hex.padStart(8, '0')}` : `\\u${hex.padStart(4, '0')}`;
}

export function writeCache(path: string, entries: readonly Announced[]): Promise<void> {
  const list = entries.map(({ announcement, serverId }) => ({ ann: announcement, key_s: serverId }));
  // PyYAML takes a bare `no` or `1:30` for other types, and refuses some characters unless they are escaped.
  const text = stringify(list, {
    defaultStringType: 'QUOTE_DOUBLE',
    doubleQuotedAsJSON: true,
    aliasDuplicateObjects: false,
    lineWidth: 0,
  });
  return replaceFile(path, text.replace(/[^\n -~]/gu, escaped));
}
