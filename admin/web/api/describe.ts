import { pipeline } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';
import { isMutable, isWritable } from '../../../grid/caps/cap.js';
import type { DirectoryCap, FileCap } from '../../../grid/caps/cap.js';
import { DirectoryEditor } from '../../../grid/directory/editor.js';
import { entryCap } from '../../../grid/directory/entry.js';
import type { DirectoryEntry, DirectoryListing } from '../../../grid/directory/listing.js';
import { formatMetadata } from '../../../grid/directory/metadata.js';
import type { Metadata } from '../../../grid/directory/metadata.js';
import { NotEnoughSharesError } from '../../../grid/errors.js';
import { toWebError } from './errors.js';
import { answerIfCached } from './etag.js';
import { jsonIndenter, jsonString, nodeJson } from './json.js';
import type { Call } from './operation.js';
import { PLAIN_TEXT, sendText } from './reply.js';
import { foundTarget } from './target.js';
import type { FoundTarget } from './target.js';

const PIECE_LENGTH = 64 * 1024;
const NODE_TYPES = { file: 'filenode', directory: 'dirnode', unknown: 'unknown' };

function capProperties(cap: FileCap | DirectoryCap): Metadata {
  return {
    mutable: isMutable(cap),
    rw_uri: isWritable(cap) ? cap.reveal() : undefined,
    ro_uri: cap.readOnly().reveal(),
    verify_uri: cap.verifier()?.reveal(),
  };
}

function unknownProperties({ readCap, writeCap }: Pick<DirectoryEntry, 'readCap' | 'writeCap'>): Metadata {
  return {
    rw_uri: writeCap || undefined,
    ro_uri: readCap ? readCap.replace(/^(?!ro\.|imm\.)/, 'ro.') : undefined,
  };
}

/** What the caps alone tell, so no size for a mutable file. */
function properties(target: FoundTarget): Metadata {
  if (target.kind === 'directory') return capProperties(target.cap);
  if (target.kind === 'file') {
    const { cap } = target;
    return {
      ...capProperties(cap),
      ...('size' in cap ? { format: 'CHK', size: cap.size } : { format: cap.format }),
    };
  }
  if (target.entry) return unknownProperties(target.entry);
  const text = target.cap.reveal();
  return /^(?:ro|imm)\./.test(text) ? { ro_uri: text } : {};
}

function document(target: FoundTarget, known: Metadata): string {
  return `${jsonIndenter()(nodeJson(NODE_TYPES[target.kind], known, target.metadata))}\n`;
}

export async function describeFile(call: Call<'file'>): Promise<string | undefined> {
  const { context, request, target } = call;
  // A link's metadata can change while the file stays the same.
  if (!target.parent && answerIfCached(call)) return undefined;
  const known = properties(target);
  if (!('size' in target.cap)) {
    try {
      known.size = (await context.grid.openMutable(target.cap, { signal: request.signal })).size;
    } catch (error) {
      // The caps of a lost file are still needed, to replace or repair it.
      if (!(error instanceof NotEnoughSharesError)) throw error;
    }
  }
  return document(target, known);
}

export function describeUnknown({ target }: Call<'unknown'>): string {
  const known = properties(target);
  if (known.rw_uri) known.mutable = true;
  else if (typeof known.ro_uri === 'string' && known.ro_uri.startsWith('imm.')) known.mutable = false;
  return document(target, known);
}

async function* listingJson(listing: DirectoryListing): AsyncGenerator<string> {
  const indent = jsonIndenter();
  let text = '["dirnode", {"children": {';
  let separator = '';
  for (const name of listing.names()) {
    const entry = listing.get(name);
    if (!entry) continue;
    const child = foundTarget(entryCap(entry), { directory: listing.cap, entry });
    text += `${separator}${jsonString(name)}: ${nodeJson(NODE_TYPES[child.kind], properties(child), child.metadata)}`;
    separator = ', ';
    if (text.length < PIECE_LENGTH) continue;
    yield indent(text);
    text = '';
    // A large directory must not keep the mounts waiting.
    await setImmediate();
  }
  yield `${indent(`${text}}, ${formatMetadata(capProperties(listing.cap)).slice(1)}]`)}\n`;
}

export async function describeDirectory(call: Call<'directory'>): Promise<void> {
  const { context, request, response, target } = call;
  if (answerIfCached(call)) return;
  let listing;
  try {
    listing = await DirectoryEditor.of(context.grid).read(target.cap, request.signal);
  } catch (error) {
    request.signal.throwIfAborted();
    const { status, message } = toWebError(error, context);
    response.removeHeader('etag');
    sendText(response, formatMetadata({ error: message }), status);
    return;
  }
  response.writeHead(200, { 'content-type': PLAIN_TEXT });
  await pipeline(listingJson(listing), response);
}

export function showCap(call: Call<'file' | 'directory'>): string | undefined {
  return answerIfCached(call) ? undefined : call.target.cap.reveal();
}

export function showReadCap(call: Call<'file' | 'directory'>): string | undefined {
  return answerIfCached(call) ? undefined : call.target.cap.readOnly().reveal();
}
