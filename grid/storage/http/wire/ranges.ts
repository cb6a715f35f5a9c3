import type { ByteRange } from '../../server.js';

function parseRange(pattern: RegExp, header: string | undefined): ByteRange | undefined {
  const [, first, last] = pattern.exec(header ?? '') ?? [];
  const offset = Math.min(Number(first), Number.MAX_SAFE_INTEGER - 1);
  const end = Math.min(Number(last) + 1, Number.MAX_SAFE_INTEGER);
  return end > offset ? { offset, length: end - offset } : undefined;
}

/** The protocol allows one range, with both ends. */
export function parseRangeHeader(header: string): ByteRange | undefined {
  return parseRange(/^bytes=(\d{1,20})-(\d{1,20})$/, header);
}

export function parseContentRange(header: string | undefined): ByteRange | undefined {
  return parseRange(/^bytes (\d{1,20})-(\d{1,20})\/(?:\*|\d+)$/, header);
}

export function rangeHeader({ offset, length }: ByteRange): string {
  return `bytes=${offset}-${offset + length - 1}`;
}

export function contentRange({ offset, length }: ByteRange): string {
  return `bytes ${offset}-${offset + length - 1}/*`;
}
