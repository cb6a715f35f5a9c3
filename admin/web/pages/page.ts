import { createHash } from 'node:crypto';
import type { ServerResponse } from 'node:http';
import { Html, html } from './html.js';
import { SCRIPT } from './script.js';
import { STYLE } from './style.js';

const hashOf = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

// Hashes and not 'self', which would also stand for every stored file.
const POLICY = [
  "default-src 'none'",
  `script-src ${hashOf(SCRIPT)}`,
  `style-src ${hashOf(STYLE)}`,
  'img-src data:',
  "connect-src 'self'",
  "form-action 'self'",
  "base-uri 'none'",
  "frame-ancestors 'none'",
].join('; ');

const ASSETS = new Html(`<style>${STYLE}</style><script type="module">${SCRIPT}</script>`);

/** The title must hold no cap: it shows in window lists and screen shares. */
export function sendPage(response: ServerResponse, title: string, content: Html): void {
  const { markup } = html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${title} · tahoe-drive</title>
        <link rel="icon" href="data:," />
        ${ASSETS}
      </head>
      <body>
        <header>
          <nav><a href="/">tahoe-drive</a><a href="/status">Activity</a></nav>
        </header>
        <main>${content}</main>
        <p id="message" role="status" hidden></p>
        <dialog class="card" aria-labelledby="question">
          <form method="dialog">
            <p id="question"></p>
            <input aria-labelledby="question" autocomplete="off" />
            <div class="bar">
              <button class="primary" value="yes"></button><button formnovalidate>Cancel</button>
            </div>
          </form>
        </dialog>
      </body>
    </html>`;
  response
    .writeHead(200, {
      'Content-Type': 'text/html; charset=utf-8',
      'Content-Length': Buffer.byteLength(markup),
      'Content-Security-Policy': POLICY,
      'Cache-Control': 'no-store',
    })
    .end(markup);
}
