import { isUtf8 } from 'node:buffer';
import { FormatError } from '../errors.js';
import { peerText } from './errors.js';
import { type Item, Sequence } from './message-reader.js';
import { Copyable, FrozenSet, Tuple, type Value, asBytes, asInteger, asText } from './values.js';

export interface ReferenceResolver {
  /** The peer's object of that number. */
  remote(id: number): Value;
  /** Our own object, handed back. */
  local(id: number): Value;
}

export function pairsOf<Member>(flat: readonly Member[]): [Member, Member][] {
  if (flat.length % 2 !== 0) throw new FormatError('a key has no value');
  return Array.from(
    { length: flat.length / 2 },
    (_, at) => flat.slice(2 * at, 2 * at + 2) as [Member, Member],
  );
}

/** Turns the items of one message into values. A part that the sender shared becomes one object. */
export function decodeItems(items: readonly Item[], references: ReferenceResolver): Value[] {
  const decoded = new Map<Sequence, Value>();

  function decode(item: Item): Value {
    if (!(item instanceof Sequence)) return item;
    const value = decoded.get(item) ?? build(item.kind, item.items.slice(1));
    decoded.set(item, value);
    return value;
  }

  function build(kind: string, members: Item[]): Value {
    const [first] = members;
    switch (kind) {
      case 'none':
        return null;
      case 'boolean':
        return asInteger(first) !== 0;
      case 'unicode':
        if (!isUtf8(asBytes(first))) throw new FormatError('text is not UTF-8');
        return asText(first);
      case 'list':
        return members.map(decode);
      case 'tuple':
        return new Tuple(members.map(decode));
      case 'set':
        return new Set(members.map(decode));
      case 'immutable-set':
        return new FrozenSet(members.map(decode));
      case 'dict':
        return new Map(pairsOf(members.map(decode)));
      case 'copyable': {
        const state = pairsOf(members.slice(1).map(decode));
        return new Copyable(asText(first), new Map(state.map(([name, value]) => [asText(name), value])));
      }
      case 'my-reference':
        return references.remote(asInteger(first));
      case 'your-reference':
        return references.local(asInteger(first));
      case 'their-reference':
        // Taking one means dialling wherever the peer says.
        throw new FormatError('references to third parties are not accepted');
      case 'reference':
        throw new FormatError('a value contains itself, or refers to one that was not sent');
      default:
        throw new FormatError(`values of the kind "${peerText(kind)}" are not accepted`);
    }
  }

  return items.map(decode);
}
