// Banana, the framing: a number in base 128 with its low digit first, a type byte, and for some types a body.
import { ProtocolError } from './errors.js';

export const TOKEN = {
  int: 0x81,
  bytes: 0x82,
  negative: 0x83,
  float: 0x84,
  long: 0x85,
  negativeLong: 0x86,
  word: 0x87,
  open: 0x88,
  close: 0x89,
  abort: 0x8a,
  error: 0x8d,
  ping: 0x8e,
  pong: 0x8f,
} as const;

/** Seven digits hold 49 bits, which is exact as a number and beyond any count or length. */
const MAX_DIGITS = 7;
const FIRST_ALLOCATION = 64 * 1024;
const NO_BODY = Buffer.alloc(0);

export function tokenHead(type: number, header: number): number[] {
  const bytes = [];
  let rest = header;
  do {
    bytes.push(rest % 128);
    rest = Math.floor(rest / 128);
  } while (rest > 0);
  bytes.push(type);
  return bytes;
}

function bodyLength(type: number, header: number): number {
  if (type === TOKEN.float) return 8;
  const isSized =
    type === TOKEN.bytes || type === TOKEN.long || type === TOKEN.negativeLong || type === TOKEN.error;
  return isSized ? header : 0;
}

export interface TokenSink {
  /** Throws to refuse a token, before any of its body is kept. */
  admit(type: number, bodyLength: number): void;
  token(type: number, header: number, body: Buffer): void;
}

/** Cuts a stream into tokens, however it is chunked. */
export class Tokenizer {
  #header = 0;
  #digits = 0;
  #type: number | undefined;
  #length = 0;
  #body = NO_BODY;
  #filled = 0;

  constructor(private readonly sink: TokenSink) {}

  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) {
      if (this.#type === undefined) this.#readHead(chunk.readUInt8(at++));
      else at += this.#readBody(chunk.subarray(at, at + this.#length - this.#filled));
      if (this.#type !== undefined && this.#filled === this.#length) this.#finish(this.#type);
    }
  }

  #readHead(byte: number): void {
    if (byte < 128) {
      if (this.#digits === MAX_DIGITS) throw new ProtocolError('a token header is too long');
      this.#header += byte * 128 ** this.#digits++;
      return;
    }
    this.#length = bodyLength(byte, this.#header);
    this.sink.admit(byte, this.#length);
    this.#type = byte;
  }

  #readBody(piece: Buffer): number {
    const needed = this.#filled + piece.length;
    if (needed > this.#body.length) {
      // Memory follows the bytes that came, not the length that was claimed.
      const grown = Buffer.allocUnsafe(Math.min(this.#length, Math.max(needed * 4, FIRST_ALLOCATION)));
      this.#body.copy(grown, 0, 0, this.#filled);
      this.#body = grown;
    }
    this.#filled += piece.copy(this.#body, this.#filled);
    return piece.length;
  }

  #finish(type: number): void {
    const [header, body] = [this.#header, this.#body];
    this.#header = this.#digits = this.#filled = 0;
    this.#type = undefined;
    this.#body = NO_BODY;
    this.sink.token(type, header, body);
  }
}
