import { ProtocolError, peerText } from './errors.js';
import type { Limits } from './limits.js';
import { TOKEN, Tokenizer } from './tokens.js';

export type Item = number | bigint | Buffer | Sequence;

/** What lies between an open token and its close. The first item names its kind. */
export class Sequence {
  readonly items: Item[] = [];
  /** Bytes and tokens inside it, counting a shared part each time it is used. */
  bytes = 0;
  tokens = 0;
  depth = 1;

  constructor(readonly id: number) {}

  get kind(): string {
    const [first] = this.items;
    return Buffer.isBuffer(first) ? first.toString('latin1', 0, 32) : '';
  }
}

export interface MessageSink {
  /** How large a message that starts so may be. Asked after each of its first three items. */
  allowance(start: Sequence): number;
  /** `aborted` means that the sender gave up part of the way through. */
  message(message: Sequence, aborted: boolean): void;
  ping(number: number): void;
}

/** Charged for each token, so that many empty ones do not come free. */
const TOKEN_COST = 4;
const MAX_ERROR_BYTES = 1000;

function integerOf(magnitude: Buffer, sign: bigint): number | bigint {
  const value = sign * BigInt(`0x0${magnitude.toString('hex')}`);
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

/** Gathers a peer's bytes into whole messages, within limits. It throws `ProtocolError` and is then spent. */
export class MessageReader {
  readonly #tokenizer = new Tokenizer({
    admit: (type, length) => this.#admit(type, length),
    token: (type, header, body) => this.#take(type, header, body),
  });
  readonly #open: Sequence[] = [];
  readonly #closed = new Map<number, Sequence>();
  readonly #words: Map<number, Buffer>;
  #allowance = 0;
  #bytes = 0;
  #tokens = 0;
  #aborted = false;

  constructor(
    vocabulary: readonly string[],
    private readonly limits: Limits,
    private readonly sink: MessageSink,
  ) {
    this.#words = new Map(vocabulary.map((word, index) => [index, Buffer.from(word)]));
  }

  push(chunk: Buffer): void {
    this.#tokenizer.push(chunk);
  }

  #admit(type: number, length: number): void {
    if (type === TOKEN.ping || type === TOKEN.pong) return;
    if (type === TOKEN.error) {
      if (length > MAX_ERROR_BYTES) throw new ProtocolError('an error token is too long');
      return;
    }
    if (this.#open.length === 0) {
      if (type !== TOKEN.open) throw new ProtocolError('a token lies outside any message');
      this.#allowance = this.limits.strangerMessageBytes;
    }
    if ((type === TOKEN.long || type === TOKEN.negativeLong) && length > this.limits.integerBytes) {
      throw new ProtocolError(`an integer has more than ${this.limits.integerBytes} bytes`);
    }
    this.#charge(TOKEN_COST + length, 1);
  }

  #charge(bytes: number, tokens: number): void {
    this.#bytes += bytes;
    this.#tokens += tokens;
    if (this.#bytes > this.#allowance)
      throw new ProtocolError(`a message has more than ${this.#allowance} bytes`);
    if (this.#tokens > this.limits.messageTokens) {
      throw new ProtocolError(`a message has more than ${this.limits.messageTokens} tokens`);
    }
  }

  #take(type: number, header: number, body: Buffer): void {
    switch (type) {
      case TOKEN.int:
        this.#add(header);
        return;
      case TOKEN.negative:
        this.#add(0 - header);
        return;
      case TOKEN.long:
        this.#add(integerOf(body, 1n));
        return;
      case TOKEN.negativeLong:
        this.#add(integerOf(body, -1n));
        return;
      case TOKEN.float:
        this.#add(body.readDoubleBE());
        return;
      case TOKEN.bytes:
        this.#add(body);
        return;
      case TOKEN.word:
        this.#add(this.#word(header));
        return;
      case TOKEN.open:
        this.#begin(header);
        return;
      case TOKEN.close:
        this.#end(header);
        return;
      case TOKEN.abort:
        this.#aborted = true;
        return;
      case TOKEN.ping:
        this.sink.ping(header);
        return;
      case TOKEN.pong:
        return;
      case TOKEN.error:
        throw new ProtocolError(`the peer gave up: ${peerText(body.toString())}`);
      default:
        throw new ProtocolError(`0x${type.toString(16)} is not a token type`);
    }
  }

  #word(index: number): Buffer {
    const word = this.#words.get(index);
    if (!word) throw new ProtocolError(`word ${index} is not in the vocabulary`);
    this.#charge(word.length, 0);
    return Buffer.from(word);
  }

  #add(item: Item): void {
    const parent = this.#open.at(-1);
    if (!parent) return;
    parent.items.push(item);
    if (item instanceof Sequence) {
      this.#checkDepth(item.depth);
      parent.depth = Math.max(parent.depth, item.depth + 1);
    }
    if (this.#open.length === 1 && parent.items.length <= 3) this.#allowance = this.sink.allowance(parent);
  }

  #checkDepth(more: number): void {
    if (this.#open.length + more > this.limits.depth) {
      throw new ProtocolError(`a message is nested more than ${this.limits.depth} deep`);
    }
  }

  #begin(id: number): void {
    this.#checkDepth(1);
    const sequence = new Sequence(id);
    // The totals so far, until the close turns them into differences.
    sequence.bytes = this.#bytes;
    sequence.tokens = this.#tokens;
    this.#open.push(sequence);
  }

  #end(id: number): void {
    const sequence = this.#open.pop();
    if (sequence?.id !== id) throw new ProtocolError('a close token does not match its open token');
    sequence.bytes = this.#bytes - sequence.bytes;
    sequence.tokens = this.#tokens - sequence.tokens;
    if (this.#open.length === 0) this.#deliver(sequence);
    else {
      this.#closed.set(id, sequence);
      this.#add(sequence.kind === 'reference' ? this.#shared(sequence) : sequence);
    }
  }

  /** A reference to a part that is still open, a cycle, is left in place and fails only its own call. */
  #shared(reference: Sequence): Sequence {
    const id = reference.items[1];
    const target = typeof id === 'number' ? this.#closed.get(id) : undefined;
    if (!target) return reference;
    // Whoever walks the value meets the part again, so a small message could otherwise stand for a huge one.
    this.#charge(target.bytes, target.tokens);
    return target;
  }

  #deliver(message: Sequence): void {
    const aborted = this.#aborted;
    this.#bytes = this.#tokens = 0;
    this.#aborted = false;
    this.#closed.clear();
    if (message.kind === 'set-vocab') this.#words.clear();
    else if (message.kind !== 'add-vocab') {
      this.sink.message(message, aborted);
      return;
    }
    for (let at = 1; at < message.items.length; at += 2)
      this.#learn(message.items[at], message.items[at + 1]);
  }

  #learn(index: Item | undefined, word: Item | undefined): void {
    if (
      typeof index !== 'number' ||
      !Buffer.isBuffer(word) ||
      word.length > this.limits.vocabularyWordBytes
    ) {
      throw new ProtocolError('a vocabulary entry is malformed or too long');
    }
    if (this.#words.set(index, word).size > this.limits.vocabularyWords) {
      throw new ProtocolError(`the vocabulary has more than ${this.limits.vocabularyWords} words`);
    }
  }
}
