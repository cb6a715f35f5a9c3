import { FormatError } from '../errors.js';

// RFC 4648 in lower case and without padding, as Tahoe-LAFS writes it.
const ALPHABET = 'abcdefghijklmnopqrstuvwxyz234567';

export function toBase32(bytes: Uint8Array): string {
  const text = Buffer.allocUnsafe(Math.ceil((bytes.length * 8) / 5));
  let length = 0;
  let pending = 0;
  let bits = 0;
  for (const byte of bytes) {
    pending = ((pending & 0xff) << 8) | byte;
    for (bits += 8; bits >= 5; bits -= 5) text[length++] = ALPHABET.charCodeAt((pending >> (bits - 5)) & 31);
  }
  if (bits > 0) text[length] = ALPHABET.charCodeAt((pending << (5 - bits)) & 31);
  return text.toString('latin1');
}

/** Accepts only the one spelling that `toBase32` gives, so equal bytes always have equal text. */
export function fromBase32(text: string): Buffer {
  const bytes = Buffer.alloc(Math.floor((text.length * 5) / 8));
  let length = 0;
  let pending = 0;
  let bits = 0;
  for (const letter of text) {
    const value = ALPHABET.indexOf(letter);
    if (value < 0) throw new FormatError('base32 text may hold only a-z and 2-7');
    pending = ((pending & 0xff) << 5) | value;
    bits += 5;
    if (bits >= 8) {
      bits -= 8;
      bytes[length++] = (pending >> bits) & 0xff;
    }
  }
  if (bits >= 5 || (pending & ((1 << bits) - 1)) !== 0) {
    throw new FormatError('base32 text is cut short or ends in a wrong letter');
  }
  return bytes;
}
