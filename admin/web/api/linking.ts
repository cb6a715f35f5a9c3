import { metadataAfterRelink } from '../../../fs/tree/replaced-metadata.js';
import type { DirectoryCap } from '../../../grid/caps/cap.js';
import { parseCapOrUnknown } from '../../../grid/caps/parse.js';
import { NoSuchChildError } from '../../../grid/directory/errors.js';
import { isSameDirectory, moveLink, setLinks, unlink } from '../../../grid/directory/links.js';
import type { Link, Replace } from '../../../grid/directory/links.js';
import { followPath } from '../../../grid/directory/paths.js';
import { checkName, replaceArgument } from './arguments.js';
import { linkFromCaps, readChildren } from './children.js';
import { WebError } from './errors.js';
import type { Call } from './operation.js';
import { checkPathLength, placeOf } from './target.js';

export function addLinks(
  { context, request }: Pick<Call, 'context' | 'request'>,
  directory: DirectoryCap,
  links: readonly Link[],
  replace: Replace = replaceArgument(request),
): Promise<void> {
  return setLinks(context.grid, directory, links, {
    replace,
    inherit: metadataAfterRelink,
    signal: request.signal,
  });
}

export async function putLink(call: Call<'missing' | 'file' | 'directory' | 'unknown'>): Promise<string> {
  const { directory, name } = placeOf(call.target);
  const link = linkFromCaps(name, (await call.request.text()).trim());
  await addLinks(call, directory, [link]);
  return link.writeCap || link.readCap;
}

export async function postLink(call: Call<'directory'>): Promise<string> {
  const [cap, name] = [call.request.argument('uri')?.trim(), call.request.argument('name')];
  if (!cap) throw new WebError(400, 'set-uri requires a uri');
  if (!name) throw new WebError(400, 'set-uri requires a name');
  await addLinks(call, call.target.cap, [linkFromCaps(checkName('name', name), cap)]);
  return cap;
}

export async function setChildren(call: Call<'directory'>): Promise<string> {
  await addLinks(call, call.target.cap, await readChildren(call.request));
  return 'Okay so I did it.';
}

export async function deleteLink({
  context,
  request,
  target,
}: Call<'file' | 'directory' | 'unknown'>): Promise<string> {
  await unlink(context.grid, placeOf(target), { signal: request.signal });
  return target.cap.reveal();
}

export async function unlinkChild({ context, request, target }: Call<'directory'>): Promise<string> {
  const place = { directory: target.cap, name: request.argument('name') ?? '' };
  await unlink(context.grid, place, { signal: request.signal });
  return 'thing unlinked';
}

async function destination(
  { context, request, target }: Call<'directory'>,
  moved: string,
): Promise<DirectoryCap> {
  const path = request.argument('to_dir')?.trim().replace(/\/$/, '');
  if (path === undefined) return target.cap;
  const [root = '', ...names] = path.split('/');
  checkPathLength(names);
  const [{ grid }, options] = [context, { signal: request.signal }];
  const { cap, steps, rest } = await followPath(grid, parseCapOrUnknown(root), names, options);
  if (cap.kind !== 'directory') throw new WebError(400, 'to_dir is not a directory');
  if (rest[0] !== undefined) throw new NoSuchChildError(rest[0]);
  if (isSameDirectory(cap, target.cap)) return cap;
  const child = await followPath(grid, target.cap, [moved], options);
  if (child.rest.length > 0) throw new NoSuchChildError(moved);
  const above = [cap, ...steps.map(({ directory }) => directory)];
  if (above.some((one) => child.cap.kind === 'directory' && isSameDirectory(one, child.cap))) {
    throw new WebError(400, 'to_dir is inside the directory to be moved, which would then be lost');
  }
  return cap;
}

export async function relink(call: Call<'directory'>): Promise<string> {
  const { context, request, target } = call;
  const replace = replaceArgument(request);
  const name = request.argument('from_name');
  if (name === undefined) throw new WebError(400, 'from_name= is required');
  if (name.includes('/')) throw new WebError(400, 'from_name= may not contain a slash');
  const to = {
    name: checkName('to_name', request.argument('to_name')?.trim() ?? name),
    directory: await destination(call, name),
  };
  await moveLink(context.grid, { directory: target.cap, name }, to, { replace, signal: request.signal });
  return 'thing moved';
}

export function rename(call: Call<'directory'>): Promise<string> {
  if (call.request.argument('to_dir') !== undefined)
    throw new WebError(400, 'to_dir= is not valid for rename');
  if (call.request.argument('to_name') === undefined)
    throw new WebError(400, 'to_name= is required for rename');
  return relink(call);
}
