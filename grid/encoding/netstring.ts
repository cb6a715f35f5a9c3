import { FormatError } from '../errors.js';

const COLON = 0x3a;
const COMMA = 0x2c;
const ZERO = 0x30;
const MAX_LENGTH_DIGITS = 10;

export function netstring(value: Uint8Array | string): Buffer {
  const bytes = typeof value === 'string' ? Buffer.from(value) : value;
  const prefix = `${bytes.length}:`;
  const framed = Buffer.allocUnsafe(prefix.length + bytes.length + 1);
  framed.write(prefix, 'latin1');
  framed.set(bytes, prefix.length);
  framed[framed.length - 1] = COMMA;
  return framed;
}

/** The netstring that starts at `offset`, as a view of `data`, and the offset that follows it. */
export function readNetstring(data: Buffer, offset: number): { value: Buffer; next: number } {
  let length = 0;
  let at = offset;
  for (; data[at] !== COLON || at === offset; at++) {
    const digit = (data[at] ?? 0) - ZERO;
    if (digit < 0 || digit > 9 || at - offset >= MAX_LENGTH_DIGITS) {
      throw new FormatError(`expected a netstring length at byte ${offset}`);
    }
    length = length * 10 + digit;
  }
  const end = at + 1 + length;
  if (data[end] !== COMMA) throw new FormatError(`the netstring at byte ${offset} is cut short`);
  return { value: data.subarray(at + 1, end), next: end + 1 };
}
