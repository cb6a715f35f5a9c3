import type { ParsedKey } from 'ssh2';
import type { DirectoryCap } from '../../grid/caps/cap.js';
import { parseCap } from '../../grid/caps/parse.js';
import { FormatError } from '../../grid/errors.js';
import { parsePassword } from './password.js';
import type { Password } from './password.js';
import { formatPublicKey, looksLikeKeyType, parsePublicKey } from './public-key.js';

/** Tahoe-LAFS does not start with a password or an ECDSA key in the file, and skips a line marked like this. */
const MARK = '#drive-v1';
const ANY_MARK = /^#drive-v\d{1,6}$/;
const CAP = /^(?:ro\.|imm\.)?URI:/;
const MAX_LINE_LENGTH = 16_384;
const EXPECTED = 'expected "NAME KEYTYPE KEY ROOTCAP" or "NAME PASSWORD ROOTCAP"';

export type Credential = { readonly kind: 'key'; readonly key: ParsedKey } | Password;

/** One way to log in, and what it opens. */
export interface Grant {
  readonly name: string;
  readonly credential: Credential;
  /** A read cap makes the login read-only. */
  readonly root: DirectoryCap;
  /** Equal for two lines that mean the same. It holds their secrets. */
  readonly identity: string;
}

function splitLine(line: string): { mark: string | undefined; fields: string[] } {
  const fields = line.trim().split(/\s+/);
  const [first = ''] = fields;
  if (ANY_MARK.test(first)) return { mark: first, fields: fields.slice(1) };
  return { mark: undefined, fields: first === '' || first.startsWith('#') ? [] : fields };
}

/** The account that a line is about, even when the rest of it is damaged. */
export function nameOn(line: string): string | undefined {
  return splitLine(line).fields[0]?.normalize();
}

function parseRoot(fields: string[]): DirectoryCap {
  const [text, another] = fields.filter((field) => CAP.test(field));
  if (text === undefined) throw new FormatError(`there is no rootcap; ${EXPECTED}`);
  if (another !== undefined) throw new FormatError('there are two caps; keep only the rootcap');
  const cap = parseCap(text);
  if (cap.kind === 'directory') return cap;
  throw new FormatError('the rootcap must be the write cap or the read cap of a directory');
}

function parseCredential([first = '', second = '', third = '#']: string[]): Credential {
  // Neither half of a public key may pass for a password: both are known to all.
  if (looksLikeKeyType(first)) return { kind: 'key', key: parsePublicKey(first, second) };
  if (/^AAAA[\w+/=]{60,}$/.test(first)) throw new FormatError(`the key lacks its type; ${EXPECTED}`);
  if (!CAP.test(second) || !third.startsWith('#')) throw new FormatError(EXPECTED);
  return parsePassword(first);
}

/** Undefined for a blank line or a comment. Errors quote nothing: any field may be a misplaced secret. */
export function parseLine(line: string): Grant | undefined {
  const { mark = MARK, fields } = splitLine(line);
  if (mark !== MARK) throw new FormatError(`${mark} is from a newer release; upgrade tahoe-drive`);
  const [name, ...rest] = fields;
  if (name === undefined) return undefined;
  if (line.length > MAX_LINE_LENGTH) throw new FormatError(`it has over ${MAX_LINE_LENGTH} characters`);
  if (/[\0\ufffd]/.test(name + (rest[0] ?? '')))
    throw new FormatError('this is not UTF-8 or UTF-16 text; save the file as UTF-8');
  if (looksLikeKeyType(name) && rest[0]?.startsWith('AAAA'))
    throw new FormatError(`the name is missing; ${EXPECTED}`);
  if (name.includes('URI:')) throw new FormatError(EXPECTED);
  const root = parseRoot(rest);
  const credential = parseCredential(rest);
  const secret = credential.kind === 'key' ? formatPublicKey(credential.key) : rest[0];
  return { name: name.normalize(), credential, root, identity: [secret, root.reveal()].join(' ') };
}

export function keyLine(name: string, key: ParsedKey, comment: string, root: DirectoryCap): string {
  const isHarmless = /^[ -~]{1,200}$/.test(comment) && !comment.includes('URI:');
  const mark = key.type.startsWith('ssh-') ? [] : [MARK];
  return [...mark, name, formatPublicKey(key), ...(isHarmless ? [comment] : []), root.reveal()].join(' ');
}

export function passwordLine(name: string, hash: string, root: DirectoryCap): string {
  return [MARK, name, hash, root.reveal()].join(' ');
}
