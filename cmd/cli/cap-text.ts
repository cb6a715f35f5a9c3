import type { Cap } from '../../grid/caps/cap.js';
import { parseCap } from '../../grid/caps/parse.js';
import { UsageError } from './exit.js';

const CAP_START = String.raw`(?:ro\.|imm\.)?URI(?::|%3A)`;
const BARE_CAP = new RegExp(String.raw`^\s*${CAP_START}`, 'i');
const GATEWAY_URL = new RegExp(
  String.raw`^\s*https?://[^?#]*?/(?:(uri|cap|file|named)/|uri/?\?(?:[^#]*&)?uri=)(${CAP_START}[^?#&]*(?:&[^?#]*)?)`,
  'i',
);
const MAX_INPUT_BYTES = 64 * 1024;

/** Whether the text is a cap, perhaps percent-encoded or in a gateway's URL, perhaps with a path. */
export function looksLikeCap(text: string): boolean {
  return BARE_CAP.test(text) || GATEWAY_URL.test(text);
}

export function mentionsCap(text: string): boolean {
  return /URI(?::|%3A)/i.test(text);
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw new UsageError('the cap or URL has a damaged %-escape; check that it was copied whole');
  }
}

/**
 * Reads `CAP[/PATH]`, the older `CAP:./PATH`, or a gateway's URL, whose host is never contacted.
 * Names are percent-decoded only in a URL. A slash at the end gives an empty last name.
 */
export function splitCapText(text: string): { cap: Cap; names: string[] } {
  const [, route, inUrl] = GATEWAY_URL.exec(text.trim()) ?? [];
  if (inUrl === undefined) {
    const [cap = '', ...names] = text.split('/');
    const bare = names.length > 0 ? cap.replace(/:\.$/, '') : cap;
    return { cap: parseCap(decoded(bare.trim())), names };
  }
  const [cap = '', ...names] = (route ? inUrl : decoded(inUrl.replace(/&.*/s, ''))).split('/');
  // What follows the cap under /file and /named is only a name to save the file as.
  if (route === 'file' || route === 'named') return { cap: parseCap(decoded(cap)), names: [] };
  return { cap: parseCap(decoded(cap)), names: route ? names.map(decoded) : names };
}

let inputTaken = false;

export function takeStandardInput(): NodeJS.ReadStream {
  if (inputTaken) throw new UsageError('standard input can give one thing only: one cap, or the content');
  inputTaken = true;
  return process.stdin;
}

/** The argument itself, or for `-` the cap on the first line of standard input, which `ps` never shows. */
export async function capFromInput(argument: string): Promise<string> {
  if (argument !== '-') return argument;
  const input = takeStandardInput();
  if (input.isTTY) process.stderr.write('Cap: ');
  let text = '';
  for await (const chunk of input.setEncoding('utf8') as AsyncIterable<string>) {
    text += chunk;
    if (text.includes('\n') || text.length > MAX_INPUT_BYTES) break;
  }
  const [line = ''] = text.split(/\r?\n/);
  if (line.length <= MAX_INPUT_BYTES && looksLikeCap(line)) return line;
  throw new UsageError('"-" stands for a cap on the first line of standard input, and there is none');
}
