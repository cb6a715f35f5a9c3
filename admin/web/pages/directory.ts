import { readAttributes } from '../../../fs/tree/edge-metadata.js';
import { isMutable } from '../../../grid/caps/cap.js';
import type { DirectoryCap } from '../../../grid/caps/cap.js';
import { entryCap } from '../../../grid/directory/entry.js';
import type { DirectoryEntry, DirectoryListing } from '../../../grid/directory/listing.js';
import { counted, formatBytes } from '../../text/amounts.js';
import { WebError } from '../api/errors.js';
import type { Call } from '../api/operation.js';
import { foundTarget } from '../api/target.js';
import type { FoundTarget } from '../api/target.js';
import { html, shownName, shownTime, table } from './html.js';
import type { Html } from './html.js';
import { capLink, fitsInPath, pathLink } from './links.js';
import { sendPage } from './page.js';

const ENTRIES_PER_PAGE = 500;
/** Past this, the order that people expect would keep the mounts waiting. */
const MAX_COLLATED_NAMES = 20_000;
const COLUMNS = [
  ['Name', 'name'],
  ['Size', 'number'],
  ['Modified', 'extra tight'],
  ['', 'actions'],
] as const;

const FOLDER_ICON = html`<svg class="folder" viewBox="0 0 18 18">
  <path d="M1.5 3.5h5l2 2h8v9.5h-15z" />
</svg>`;
const FILE_ICON = html`<svg viewBox="0 0 18 18"><path d="M3.5 1.5h7l4 4v11h-11zM10.5 1.5v4h4" /></svg>`;

function sortedNames(listing: DirectoryListing): string[] {
  const names = [...listing.names()];
  if (names.length > MAX_COLLATED_NAMES) return names.sort();
  return names.sort(new Intl.Collator('en', { numeric: true }).compare);
}

function modified({ entry, metadata = {} }: FoundTarget): Html | undefined {
  const nanoseconds = entry && readAttributes(metadata, entry.name, entry.readCap).mtime;
  return nanoseconds === undefined ? undefined : shownTime(Number(nanoseconds / 1_000_000n));
}

function row(child: FoundTarget, folder: string, canChange: boolean): (Html | string | undefined)[] {
  const { kind, cap, name = '' } = child;
  const path = fitsInPath(name) ? folder + encodeURIComponent(name) : pathLink(['uri', cap.reveal()]);
  const shared = kind === 'unknown' ? undefined : capLink(cap.readOnly(), name);
  const label = [kind === 'directory' ? FOLDER_ICON : FILE_ICON, shownName(name)];
  const href = kind === 'directory' ? `${path}/` : shared;
  // Encoded, since the HTML parser would change a carriage return, and so the name.
  const button = (action: string, text: string): Html =>
    html`<button data-action="${action}" data-name="${encodeURIComponent(name)}">${text}</button>`;
  return [
    href ? html`<a href="${href}">${label}</a>` : html`<span>${label}</span>`,
    kind === 'file' ? ('size' in cap ? formatBytes(cap.size) : 'mutable') : '',
    modified(child),
    html`${kind === 'file' && html`<a href="${shared}?save=true">Download</a>`}
      ${shared && html`<button data-action="copy" data-link="${shared}">Copy read-only link</button>`}
      ${canChange && [button('rename', 'Rename'), ' ', button('delete', 'Delete')]}
      <a href="${path}?t=info">Info</a>`,
  ];
}

function breadcrumbs(root: string, names: readonly string[]): Html[] {
  return ['', ...names].map((name, depth) => {
    const label = depth === 0 ? 'Top folder' : shownName(name);
    if (depth === names.length) return html`${label}`;
    const href = pathLink(['uri', root, ...names.slice(0, depth), '']);
    return html`<a href="${href}">${label}</a> <span class="muted">/</span> `;
  });
}

function pager(page: number, pages: number): Html {
  return html`<p class="bar">
    ${page > 1 && html`<a class="button" href="?page=${page - 1}">Previous</a>`}
    <span class="muted">Page ${page} of ${pages}</span>
    ${page < pages && html`<a class="button" href="?page=${page + 1}">Next</a>`}
  </p>`;
}

function access(cap: DirectoryCap): string {
  if (cap.isWritable()) return "Whoever has this page's address can change and delete all that is in it.";
  return isMutable(cap) ? 'Read-only.' : 'A snapshot, which cannot change.';
}

export async function showDirectory({
  context,
  request,
  response,
  target,
}: Call<'directory'>): Promise<void> {
  const wanted = request.argument('page') ?? '1';
  if (!/^[1-9]\d*$/.test(wanted)) throw new WebError(400, 'page= must be a number from 1');
  const { cap } = target;
  const listing = await context.grid.readDirectory(cap, { signal: request.signal });
  const pages = Math.max(1, Math.ceil(listing.count / ENTRIES_PER_PAGE));
  const page = Math.min(Number(wanted), pages);
  const childOf = (entry: DirectoryEntry | undefined): FoundTarget[] =>
    entry ? [foundTarget(entryCap(entry), { directory: cap, entry })] : [];
  const children = sortedNames(listing)
    .slice((page - 1) * ENTRIES_PER_PAGE, page * ENTRIES_PER_PAGE)
    .flatMap((name) => childOf(listing.get(name)))
    .sort((one, other) => Number(other.kind === 'directory') - Number(one.kind === 'directory'));

  const [, root = '', ...names] = request.path.filter((part) => part !== '');
  const folder = pathLink(['uri', root, ...names, '']);
  const canChange = cap.isWritable();
  const rows = children.map((child) => row(child, folder, canChange));
  const editing = html`<button class="primary" data-action="choose">Upload files</button>
    <input type="file" multiple hidden />
    <button data-action="mkdir">New folder</button>`;
  const content = html`<h1>${breadcrumbs(root, names)}</h1>
    <p class="muted">${counted(listing.count, 'item')}. ${access(cap)}</p>
    <div class="bar" data-folder="${folder}">
      ${canChange && editing}
      <button data-action="copy" data-link="${capLink(cap.readOnly())}">Copy read-only link</button>
      <a class="button" href="${folder}?t=info">Info</a>
      <noscript class="muted">The buttons need JavaScript.</noscript>
    </div>
    ${table(COLUMNS, rows, canChange ? 'This folder is empty. Drop files here to upload them.' : 'This folder is empty.')}
    ${pages > 1 && pager(page, pages)}`;
  sendPage(response, names.at(-1) ?? 'Folder', content);
}
