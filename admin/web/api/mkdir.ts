import type { DirectoryCap, MutableFormat } from '../../../grid/caps/cap.js';
import { requireWritable } from '../../../grid/directory/editor.js';
import { entryCap, linkTo } from '../../../grid/directory/entry.js';
import { ExistingChildError } from '../../../grid/directory/errors.js';
import type { Place, Replace } from '../../../grid/directory/links.js';
import { formatMetadata } from '../../../grid/directory/metadata.js';
import { makeDirectoryAt } from '../../../grid/directory/paths.js';
import { checkName, formatArgument, replaceArgument } from './arguments.js';
import { checkImmutable, readChildren } from './children.js';
import { WebError } from './errors.js';
import { addLinks } from './linking.js';
import type { Call } from './operation.js';
import { redirect } from './reply.js';
import type { WebRequest } from './request.js';
import { signingKeyArgument } from './signing-key.js';
import { placeOf } from './target.js';

// These serve t=mkdir, t=mkdir-with-children and t=mkdir-immutable alike.

function directoryFormat(request: WebRequest): MutableFormat {
  return formatArgument(request) === 'MDMF' ? 'MDMF' : 'SDMF';
}

async function create({ context, request }: Pick<Call, 'context' | 'request'>): Promise<DirectoryCap> {
  const { grid } = context;
  const { signal, t } = request;
  const format = directoryFormat(request);
  const links = t === 'mkdir' ? [] : await readChildren(request);
  const entries = links.map((link) => ({ ...link, metadata: formatMetadata(link.metadata ?? {}) }));
  if (t !== 'mkdir-immutable') {
    const signingKey = await signingKeyArgument({ context, request }, format);
    return (await grid.createDirectory(entries, { format, signal, signingKey })).cap;
  }
  links.forEach(checkImmutable);
  return grid.createImmutableDirectory(entries, { signal });
}

async function createAt(
  call: Pick<Call, 'context' | 'request'>,
  place: Place,
  replace: Replace,
): Promise<string> {
  const directory = requireWritable(place.directory);
  const cap = await create(call);
  const { name, readCap, writeCap } = linkTo(place.name, cap, '{}');
  await addLinks(call, directory, [{ name, readCap, writeCap }], replace);
  return cap.reveal();
}

export async function makeUnlinkedDirectory(call: Call<'unlinked'>): Promise<string | undefined> {
  const { request, response } = call;
  const isPost = request.method === 'POST';
  if (request.t === 'mkdir' && isPost && (await request.text()).trimStart().startsWith('{')) {
    throw new WebError(400, 't=mkdir does not accept children=, try t=mkdir-with-children instead');
  }
  if (request.t === 'mkdir' && formatArgument(request) === 'CHK') {
    const verdict = isPost ? 'not currently accepted' : 'not accepted';
    throw new WebError(400, `format=CHK ${verdict} for ${request.method} /uri?t=mkdir`);
  }
  const redirects = isPost && request.flag('redirect_to_result');
  const cap = (await create(call)).reveal();
  if (!redirects) return cap;
  redirect(response, `${request.path.length > 1 ? '' : 'uri/'}${encodeURIComponent(cap)}`, 303);
  return undefined;
}

export async function makeDirectoryAtPath(call: Call<'missing'>): Promise<string> {
  const { context, request, target } = call;
  if (request.t !== 'mkdir' || request.argument('private-key') !== undefined)
    return createAt(call, placeOf(target), false);
  const options = { format: directoryFormat(request), signal: request.signal };
  const cap = entryCap(await makeDirectoryAt(context.grid, placeOf(target), options));
  if (cap.kind !== 'directory') throw new ExistingChildError(target.name);
  return cap.reveal();
}

export async function makeChildDirectory(call: Call<'directory'>): Promise<string> {
  const { request, target } = call;
  const name = request.method === 'POST' && request.argument('name');
  if (name) {
    const place = { directory: target.cap, name: checkName('name', name) };
    return createAt(call, place, request.t === 'mkdir' && replaceArgument(request));
  }
  // Success would say that the children in the body were stored.
  if (request.t !== 'mkdir') throw new ExistingChildError(target.name ?? '');
  return target.cap.reveal();
}
