import { formatBytes } from '../../text/amounts.js';
import type { Transfer, Transfers } from '../server/activity.js';
import { html, shownTime, table } from './html.js';
import type { Html } from './html.js';

const STATES = { active: 'Active', finished: 'Finished', failed: 'Failed' };
const TYPES = { upload: 'Upload', download: 'Download', publish: 'Mutable write', retrieve: 'Mutable read' };

function progressOf({ size, doneBytes, state }: Transfer): number {
  return size === 0 ? Number(state === 'finished') : Math.min(1, doneBytes / size);
}

function transferJson(transfer: Transfer): object {
  const { type, storageIndex, size, state } = transfer;
  const progress = progressOf(transfer);
  return {
    type,
    'storage-index-string': storageIndex ?? null,
    'total-size': size,
    status: STATES[state],
    ...(type === 'download' && { progress }),
    ...(type === 'upload' && {
      // The whole file is hashed before its first byte is sent.
      'progress-hash': Math.ceil(progress),
      'progress-ciphertext': progress,
      'progress-encode-push': progress,
    }),
  };
}

export function statusJson({ active, recent }: Transfers): object {
  return { active: active.map(transferJson), recent: recent.map(transferJson) };
}

function row(transfer: Transfer): (Html | string | undefined)[] {
  const { type, startedAt, storageIndex, size, state } = transfer;
  return [
    TYPES[type],
    shownTime(startedAt),
    html`<code class="muted">${storageIndex}</code>`,
    formatBytes(size),
    state === 'active'
      ? html`<progress value="${progressOf(transfer)}"></progress>`
      : html`<span class="${state === 'failed' ? 'bad' : 'good'}">${STATES[state]}</span>`,
  ];
}

export function statusPage({ active, recent }: Transfers): Html {
  const columns = [
    ['Operation'],
    ['Started', 'extra'],
    ['Storage index', 'extra'],
    ['Size', 'number'],
    ['State', 'tight'],
  ] as const;
  return html`<h1>Activity</h1>
    <p class="muted">Transfers between this node and the grid, for mounts, SFTP, commands and these pages</p>
    <h2>Now</h2>
    ${table(columns, active.map(row), 'Nothing is under way.')}
    <h2>Recent</h2>
    ${table(columns, recent.map(row), 'Nothing since the node started.')}`;
}
