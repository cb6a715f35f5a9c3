import { isWritable } from '../../../grid/caps/cap.js';
import type { FileCap } from '../../../grid/caps/cap.js';
import { formatMetadata } from '../../../grid/directory/metadata.js';
import { toBase32 } from '../../../grid/encoding/base32.js';
import { TahoeError } from '../../../grid/errors.js';
import { formatBytes } from '../../text/amounts.js';
import type { Call } from '../api/operation.js';
import { html, shownName } from './html.js';
import type { Html } from './html.js';
import { capLink } from './links.js';
import { sendPage } from './page.js';

type InfoCall = Call<'file' | 'directory' | 'unknown'>;
type Fact = readonly [title: string, value: Html | string | false | undefined];

const code = (text: string | undefined): Html | undefined => (text ? html`<code>${text}</code>` : undefined);

/** The caps of a lost file are still worth showing. */
async function sizeOf({ context, request }: InfoCall, file: FileCap): Promise<string> {
  try {
    const { size } = 'size' in file ? file : await context.grid.openMutable(file, { signal: request.signal });
    return size < 1024 ? formatBytes(size) : `${formatBytes(size)} (${size} bytes)`;
  } catch (error) {
    if (error instanceof TahoeError) return `Unknown: ${error.message}`;
    throw error;
  }
}

async function factsOf(call: InfoCall): Promise<Fact[]> {
  const { kind, cap } = call.target;
  if (kind === 'unknown') {
    return [
      ['Type', 'A cap that cannot be read here: a verify cap, a damaged one, or one of a later kind'],
      ['Cap', code(cap.reveal())],
    ];
  }
  const file = kind === 'directory' ? cap.file : cap;
  const index = file.verifier()?.storageIndex;
  return [
    ['Type', 'size' in file ? `Immutable ${kind} (${file.scheme})` : `Mutable ${kind} (${file.format})`],
    ['Size', await sizeOf(call, file)],
    ['Encoding', file.kind === 'chk' && `Any ${file.needed} of ${file.total} shares`],
    ['Storage index', code(index && toBase32(index))],
    ['Write cap', isWritable(cap) && code(cap.reveal())],
    ['Read cap', code(cap.readOnly().reveal())],
    ['Verify cap', code(cap.verifier()?.reveal())],
  ];
}

export async function showInfo(call: InfoCall): Promise<void> {
  const { kind, cap, name, metadata } = call.target;
  const facts: Fact[] = [
    ...(await factsOf(call)),
    ['Link metadata', code(metadata && formatMetadata(metadata))],
  ];
  const content = html`<h1>${shownName(name ?? 'More info')}</h1>
    <dl class="card">
      ${facts.map(
        ([title, value]) =>
          value &&
          html`<dt>${title}</dt>
            <dd>${value}</dd>`,
      )}
    </dl>
    <div class="bar">
      ${
        kind !== 'unknown' &&
        html`<a class="button" href="${capLink(cap, name)}">Open</a>
          <button data-action="copy" data-link="${capLink(cap.readOnly(), name)}">
            Copy read-only link
          </button>`
      }
      <a class="button" href="?t=json">JSON</a>
    </div>`;
  sendPage(call.response, name ?? 'More info', content);
}
