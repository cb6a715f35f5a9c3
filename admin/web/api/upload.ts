import { hasDriveMetadata, metadataAfterWrite } from '../../../fs/tree/replaced-metadata.js';
import type { FileCap, MutableWriteCap } from '../../../grid/caps/cap.js';
import type { ByteSource } from '../../../grid/client/grid.js';
import { requireWritable } from '../../../grid/directory/editor.js';
import { entryCap, linkTo } from '../../../grid/directory/entry.js';
import { ExistingChildError } from '../../../grid/directory/errors.js';
import { reviseLink } from '../../../grid/directory/links.js';
import { findEntry } from '../../../grid/directory/paths.js';
import { checkName, formatArgument, offsetArgument, replaceArgument } from './arguments.js';
import { WebError } from './errors.js';
import { addLinks } from './linking.js';
import type { Call } from './operation.js';
import type { WebRequest } from './request.js';
import { signingKeyArgument } from './signing-key.js';
import { foundTarget, placeOf } from './target.js';
import type { FileTarget } from './target.js';

async function contentOf(request: WebRequest): Promise<ByteSource> {
  if (request.method === 'POST') return request.formFile().content;
  // Ignored, it would make a part into the whole file.
  if (request.headers['content-range']) throw new WebError(501, 'Content-Range in PUT not yet supported');
  return request.content();
}

async function store({ context, request }: Pick<Call, 'context' | 'request'>): Promise<FileCap> {
  const format = formatArgument(request) ?? 'CHK';
  const { signal } = request;
  if (format === 'CHK') return context.grid.upload(await contentOf(request), { signal });
  const signingKey = await signingKeyArgument({ context, request }, format);
  return context.grid.createMutable(format, await contentOf(request), { signal, signingKey });
}

export async function uploadUnlinked(call: Call<'unlinked'>): Promise<string> {
  return (await store(call)).reveal();
}

async function writeInPlace(
  { context: { grid }, request }: Pick<Call, 'context' | 'request'>,
  cap: MutableWriteCap,
  { parent, entry, metadata }: FileTarget,
): Promise<string> {
  const offset = offsetArgument(request);
  const [content, options] = [await contentOf(request), { signal: request.signal }];
  if (offset === undefined) await grid.overwriteMutable(cap, content, options);
  else await grid.updateMutable(cap, offset, content, options);
  if (parent && entry && metadata && hasDriveMetadata(metadata)) {
    await reviseLink(grid, parent, entry, metadataAfterWrite);
  }
  return cap.reveal();
}

/** A mutable file is changed in place. Any other name is linked to a new file. */
export async function uploadTo(call: Call<'file' | 'missing'>): Promise<string> {
  const { request, response, target } = call;
  const replace = replaceArgument(request);
  if (target.kind === 'file') {
    if (!replace) throw new ExistingChildError(target.name ?? '');
    if (target.cap.kind === 'mutable-write') return writeInPlace(call, target.cap, target);
    if (target.cap.kind === 'mutable-read') {
      throw new WebError(400, 'PUT to a mutable file: replace or update requested with read-only cap');
    }
    if (request.argument('offset') !== undefined) {
      throw new WebError(400, 'PUT to a file: append operation invoked on an immutable cap');
    }
  } else if (offsetArgument(request)) throw new WebError(400, 'offset= needs a mutable file that exists');

  const place = placeOf(target);
  const directory = requireWritable(place.directory);
  const cap = await store(call);
  const { name, readCap, writeCap } = linkTo(place.name, cap, '{}');
  // A directory may have taken the name during the upload.
  await addLinks(call, directory, [{ name, readCap, writeCap }], replace && 'only-files');
  if (target.kind === 'missing' && request.method === 'PUT') response.statusCode = 201;
  return cap.reveal();
}

export async function uploadChild(call: Call<'directory'>): Promise<string> {
  const { context, request } = call;
  const { filename } = request.formFile();
  const name = (request.argument('name') || filename)?.trim();
  if (!name) throw new WebError(400, 'upload requires a name');
  const directory = call.target.cap;
  const entry = await findEntry(context.grid, { directory, name: checkName('name', name) }, request.signal);
  if (!entry) return uploadTo({ ...call, target: { kind: 'missing', parent: directory, name } });
  const target = foundTarget(entryCap(entry), { directory, entry });
  if (target.kind !== 'file') throw new ExistingChildError(name);
  return uploadTo({ ...call, target });
}
