import type { ParsedKey } from 'ssh2';
import { FormatError, TahoeError } from '../../grid/errors.js';
import { contentLines, lineError, readTextFile } from '../../grid/node/text-file.js';
import { formatPublicKey, looksLikeKeyType, parsePublicKey, tryParseKey } from './public-key.js';

export interface CommentedKey {
  readonly key: ParsedKey;
  readonly comment: string;
}

function parseKeyLine(line: string): CommentedKey {
  const [type = '', base64 = '', ...comment] = line.split(/\s+/);
  if (!looksLikeKeyType(type))
    throw new FormatError('expected a public key such as "ssh-ed25519 AAAA...", with no options before it');
  return { key: parsePublicKey(type, base64), comment: comment.join(' ') };
}

/** Reads a `.pub` file, a list of such keys, or the RFC 4716 form that PuTTY saves. */
export async function readKeyFile(path: string): Promise<CommentedKey[]> {
  const text = (await readTextFile(path))?.text;
  if (text === undefined) throw new TahoeError(`${path} does not exist; give a public key file`);
  if (/PRIVATE KEY-----|^PuTTY-User-Key-File/m.test(text))
    throw new TahoeError(`${path} is a private key; give the public one, whose name ends in .pub`);
  const wrapped = text.trim().startsWith('---- BEGIN SSH2') ? tryParseKey(text) : undefined;
  const keys = contentLines(wrapped ? formatPublicKey(wrapped) : text).map(({ number, content }) => {
    try {
      return parseKeyLine(content);
    } catch (error) {
      throw error instanceof FormatError ? lineError(path, number, error.message) : error;
    }
  });
  if (keys.length === 0) throw new TahoeError(`${path} holds no key; "ssh-keygen -t ed25519" makes one`);
  return keys;
}
