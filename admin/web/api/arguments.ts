import type { MutableFormat } from '../../../grid/caps/cap.js';
import type { Replace } from '../../../grid/directory/links.js';
import { WebError } from './errors.js';
import { parseBoolean } from './request.js';
import type { WebRequest } from './request.js';

export function replaceArgument(request: WebRequest): Replace {
  const text = request.argument('replace') ?? 'true';
  const replace = text.toLowerCase() === 'only-files' ? 'only-files' : parseBoolean(text);
  if (replace === undefined) throw new WebError(400, `invalid replace= argument: '${text}'`);
  return replace;
}

/** The format of something new, if the request names one. */
export function formatArgument(request: WebRequest): MutableFormat | 'CHK' | undefined {
  const text = request.argument('format');
  if (!text) return request.flag('mutable') ? 'SDMF' : undefined;
  const format = text.toUpperCase();
  if (format === 'CHK' || format === 'SDMF' || format === 'MDMF') return format;
  throw new WebError(400, `Unknown format: ${text}, I know CHK, SDMF, MDMF`);
}

export function offsetArgument(request: WebRequest): number | undefined {
  const text = request.argument('offset');
  if (text === undefined) return undefined;
  if (!/^\d{1,15}$/.test(text)) throw new WebError(400, 'PUT to a mutable file: Invalid offset');
  return Number(text);
}

/** A name for a link, which a path could not reach if it were empty or held a slash. */
export function checkName(argument: string, name: string): string {
  if (name === '') throw new WebError(400, `${argument}= may not be empty`);
  if (name.includes('/')) throw new WebError(400, `${argument}= may not contain a slash`);
  return name;
}
