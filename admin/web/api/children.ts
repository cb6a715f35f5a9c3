import { isMutable } from '../../../grid/caps/cap.js';
import { parseCap } from '../../../grid/caps/parse.js';
import { linkTo } from '../../../grid/directory/entry.js';
import type { Link } from '../../../grid/directory/links.js';
import { isMetadata, tryParseMetadata } from '../../../grid/directory/metadata.js';
import { WebError } from './errors.js';
import type { WebRequest } from './request.js';

/** A link from caps that a client gave. Only the client can say which part of an unknown cap is safe to show. */
export function linkFromCaps(name: string, writeSlot: string, readSlot = ''): Link {
  const strongest = writeSlot || readSlot;
  if (name === '' || strongest === '') throw new WebError(400, 'each child needs a name and a cap');
  const cap = parseCap(strongest);
  if (cap.kind !== 'unknown') {
    const { readCap, writeCap } = linkTo(name, cap, '{}');
    return { name, readCap, writeCap: writeSlot && writeCap };
  }
  if (readSlot !== '') return { name, readCap: readSlot, writeCap: writeSlot };
  if (/^(?:ro|imm)\./.test(writeSlot)) return { name, readCap: writeSlot, writeCap: '' };
  throw new WebError(
    400,
    `MustNotBeUnknownRWError: the child named '${name}' was given an unknown cap in a write slot; ` +
      'check the cap, or give its read cap as ro_uri',
  );
}

export function checkImmutable({ name, readCap, writeCap }: Link): void {
  const cap = parseCap(readCap);
  if (writeCap === '' && (cap.kind === 'unknown' || !isMutable(cap))) return;
  throw new WebError(
    400,
    `MustBeDeepImmutableError: the child named '${name}' is mutable; link an immutable copy`,
  );
}

function malformed(): WebError {
  return new WebError(
    400,
    'the body must be JSON like {"NAME": ["filenode", {"ro_uri": "CAP", "metadata": {}}]}',
  );
}

function slot(value: unknown): string {
  const text = value ?? '';
  if (typeof text !== 'string') throw malformed();
  return text;
}

/** A body in the form of the `children` of `t=json`. */
export async function readChildren(request: WebRequest): Promise<Link[]> {
  const children = tryParseMetadata((await request.text()) || '{}');
  if (!children) throw malformed();
  return Object.entries(children).map(([name, child]) => {
    const properties: unknown = Array.isArray(child) && child[1];
    if (!isMetadata(properties)) throw malformed();
    const metadata = properties.metadata ?? undefined;
    if (metadata !== undefined && !isMetadata(metadata)) throw malformed();
    return { ...linkFromCaps(name, slot(properties.rw_uri), slot(properties.ro_uri)), metadata };
  });
}
