// The shapes of arguments and failures on the wire.
import { FormatError, TahoeError } from '../errors.js';
import { type ReferenceResolver, decodeItems, pairsOf } from './decode.js';
import { Frame, named } from './encode.js';
import { RemoteError, peerText } from './errors.js';
import { type Item, Sequence } from './message-reader.js';
import { type CallOptions, Copyable, type Value, asInteger, asItems, asText } from './values.js';

/** A call under this number gets no answer. */
export const NO_ANSWER = 0;

export function callFrame(
  request: number,
  target: number,
  method: string,
  args: readonly Value[],
  keywords: CallOptions['keywords'] = {},
): Frame {
  const all = new Frame('arguments', [args.length, ...args, ...named(Object.entries(keywords))]);
  return new Frame('call', [request, target, Buffer.from(method), all]);
}

/** One value for each parameter, whether it came by position or by name. */
export function bindArguments(
  sent: Item | undefined,
  parameters: readonly string[],
  references: ReferenceResolver,
): Value[] {
  if (!(sent instanceof Sequence) || sent.kind !== 'arguments')
    throw new FormatError('a call has no arguments');
  const [first, ...values] = decodeItems(sent.items.slice(1), references);
  const count = asInteger(first);
  if (count < 0 || count > Math.min(values.length, parameters.length)) {
    throw new FormatError(`expected at most ${parameters.length} arguments`);
  }
  const bound = parameters.map((_, at) => (at < count ? (values[at] ?? null) : null));
  for (const [name, value] of pairsOf(values.slice(count))) {
    const at = parameters.indexOf(asText(name));
    if (at < count)
      throw new FormatError(`the argument "${peerText(asText(name))}" is unknown or given twice`);
    bound[at] = value;
  }
  return bound;
}

/** Python refuses a field that is too long, or cut inside a character. */
function clipped(text: string, maxBytes: number): Buffer {
  const room = Buffer.alloc(maxBytes);
  return room.subarray(0, room.write(text));
}

/** Only errors that are written for users cross the wire: a bug's message may hold a path or a secret. */
export function failureOf(error: unknown): Copyable {
  const fallback = error instanceof FormatError ? 'foolscap.tokens.Violation' : 'builtins.RuntimeError';
  const [type, parents] = error instanceof RemoteError ? [error.type, error.parents] : [fallback, []];
  const ancestry = new Set([type, ...parents, 'builtins.Exception', 'builtins.BaseException']);
  const state = new Map<string, Value>([
    ['type', clipped(type, 200)],
    ['value', clipped(error instanceof TahoeError ? error.message : 'internal error', 1000)],
    ['traceback', Buffer.alloc(0)],
    ['parents', [...ancestry].map((name) => clipped(name, 200))],
  ]);
  return new Copyable('twisted.python.failure.Failure', state);
}

export function errorOf(failure: Value): RemoteError {
  if (!(failure instanceof Copyable)) throw new FormatError('expected a failure from the peer');
  const type = peerText(asText(failure.state.get('type')));
  const message = peerText(asText(failure.state.get('value')));
  return new RemoteError(type, `${type}: ${message}`, asItems(failure.state.get('parents')).map(asText));
}
