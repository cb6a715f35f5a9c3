import { LIMITS } from './limits.js';
import { TOKEN, tokenHead } from './tokens.js';
import {
  Copyable,
  Float,
  FrozenSet,
  Referenceable,
  type RemoteReference,
  Tuple,
  type Value,
} from './values.js';

export interface ReferenceNumbering {
  idOfLocal(object: Referenceable): number;
  idOfRemote(reference: RemoteReference): number;
}

/** A part of a message that is no value, such as the arguments of a call. */
export class Frame {
  constructor(
    readonly kind: string,
    readonly members: readonly (Value | Frame)[],
  ) {}
}

export interface Encoded {
  readonly chunks: Uint8Array[];
  /** Python numbers open tokens by counting them, so only a message that is sent may advance this. */
  readonly nextOpenId: number;
  /** Our objects, once for each time that the message names them. */
  readonly exported: Referenceable[];
}

/** Longer bodies go to the socket as they are. */
const MAX_COPIED_BYTES = 1024;
const INT_LIMIT = 2 ** 31;

/** A part that occurs twice is sent twice. */
export function encodeMessage(
  message: Frame,
  firstOpenId: number,
  vocabulary: readonly string[],
  references: ReferenceNumbering,
): Encoded {
  const chunks: Uint8Array[] = [];
  const exported: Referenceable[] = [];
  let small: number[] = [];
  let nextOpenId = firstOpenId;
  let depth = 0;

  function token(type: number, header: number, body?: Uint8Array): void {
    small.push(...tokenHead(type, header));
    if (!body) return;
    if (body.length <= MAX_COPIED_BYTES) {
      for (const byte of body) small.push(byte);
      return;
    }
    chunks.push(Buffer.from(small), body);
    small = [];
  }

  function sequence(kind: string, members: Iterable<Value | Frame>): void {
    if (++depth > LIMITS.depth) throw new RangeError('the value is nested too deeply, or contains itself');
    const id = nextOpenId++;
    token(TOKEN.open, id);
    const word = vocabulary.indexOf(kind);
    if (word >= 0) token(TOKEN.word, word);
    else write(Buffer.from(kind));
    for (const member of members) write(member);
    token(TOKEN.close, id);
    depth--;
  }

  function integer(value: number | bigint): void {
    const magnitude = value < 0 ? -value : value;
    if (value >= -INT_LIMIT && value < INT_LIMIT) {
      token(value < 0 ? TOKEN.negative : TOKEN.int, Number(magnitude));
      return;
    }
    const hex = magnitude.toString(16);
    const body = Buffer.from(hex.length % 2 ? `0${hex}` : hex, 'hex');
    token(value < 0 ? TOKEN.negativeLong : TOKEN.long, body.length, body);
  }

  function float(value: number): void {
    const body = Buffer.alloc(8);
    body.writeDoubleBE(value);
    small.push(TOKEN.float, ...body);
  }

  function write(value: Value | Frame): void {
    if (value === null) sequence('none', []);
    else if (typeof value === 'boolean') sequence('boolean', [Number(value)]);
    else if (typeof value === 'bigint') integer(value);
    else if (typeof value === 'number') (Number.isSafeInteger(value) ? integer : float)(value);
    else if (typeof value === 'string') sequence('unicode', [Buffer.from(value)]);
    else if (value instanceof Uint8Array) token(TOKEN.bytes, value.length, value);
    else if (value instanceof Float) float(value.value);
    else if (value instanceof Frame) sequence(value.kind, value.members);
    else if (Array.isArray(value)) sequence('list', value);
    else if (value instanceof Tuple) sequence('tuple', value.items);
    else if (value instanceof Set) sequence(value instanceof FrozenSet ? 'immutable-set' : 'set', value);
    else if (value instanceof Map) sequence('dict', [...value].flat());
    else if (value instanceof Copyable)
      sequence('copyable', [Buffer.from(value.type), ...named(value.state)]);
    else if (!(value instanceof Referenceable)) sequence('your-reference', [references.idOfRemote(value)]);
    else {
      exported.push(value);
      sequence('my-reference', [references.idOfLocal(value), Buffer.from(value.interfaceName)]);
    }
  }

  write(message);
  chunks.push(Buffer.from(small));
  return { chunks, nextOpenId, exported };
}

/** Names and values in turn, as keyword arguments and the state of a copyable travel. */
export function named(entries: Iterable<readonly [string, Value]>): Value[] {
  return [...entries].flatMap(([name, value]): Value[] => [Buffer.from(name), value]);
}
