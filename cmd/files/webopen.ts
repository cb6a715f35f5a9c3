import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { replaceFile } from '../../grid/disk/durable.js';
import { TahoeError } from '../../grid/errors.js';
import { print } from '../cli/terminal.js';
import { askDaemon } from '../daemon/launch.js';
import { readNodeUrl } from '../gateway/address.js';
import { routeOf } from '../gateway/grid-path.js';
import type { Session } from '../gateway/session.js';

export interface WebopenFlags {
  readonly info?: true;
  readonly print?: true;
}

/** A browser that is still running after this long has started. */
const START_MS = 2000;

async function gatewayUrl({ gateway, nodeDirectory }: Session): Promise<URL> {
  const address = await gateway.address();
  if ('url' in address) return address.url;
  // The daemon is asked, since an old node.url could send the cap to whoever has that port now.
  const { web } = await askDaemon(nodeDirectory, 'gateway', {});
  if (web.state === 'listening') return new URL(web.url);
  const url = web.state === 'beside' && readNodeUrl(nodeDirectory);
  if (url) return url;
  const remedy = `set web.port in ${join(nodeDirectory, 'tahoe.cfg')}, and stop the daemon`;
  throw new TahoeError(`this node serves no web pages; ${web.state === 'failed' ? web.problem : remedy}`);
}

/** A browser's arguments stay in `ps` while it runs, so it gets a private page that leads to the URL. */
async function pageLeadingTo(url: string, nodeDirectory: string): Promise<string> {
  let directory = join(nodeDirectory, 'private');
  if (!existsSync(directory)) {
    directory = await mkdtemp(join(process.env.XDG_RUNTIME_DIR ?? tmpdir(), 'tahoe-drive-'));
  }
  const path = join(directory, 'webopen.html');
  const target = url.replace(/[&"'<>]/g, (character) => `&#${character.charCodeAt(0)};`);
  await replaceFile(
    path,
    '<!doctype html><meta charset="utf-8"><meta name="referrer" content="no-referrer">' +
      `<meta http-equiv="refresh" content="0;url=${target}"><a href="${target}">Open</a>\n`,
  );
  return pathToFileURL(path).href;
}

/** `command` is an entry of $BROWSER: words, in which %s stands for the URL. */
function startBrowser(command: string, url: string): Promise<boolean> {
  const words = (command.includes('%s') ? command : `${command} %s`).trim().split(/\s+/);
  const [program = '', ...args] = words.map((word) => word.replaceAll('%s', () => url));
  const child = spawn(program, args, { detached: true, stdio: 'ignore' });
  return new Promise((resolve) => {
    const settle = (started: boolean): void => {
      clearTimeout(timer);
      child.unref();
      resolve(started);
    };
    const timer = setTimeout(settle, START_MS, true);
    child.on('error', () => settle(false)).on('exit', (code) => settle(code === 0));
  });
}

export async function webopen(
  session: Session,
  argument: string | undefined,
  flags: WebopenFlags,
): Promise<void> {
  const path = argument ? await session.resolve(argument) : undefined;
  const route = path ? routeOf(path) + (path.endsInSlash && path.names.length > 0 ? '/' : '') : '';
  const url = `${(await gatewayUrl(session)).href}${route}${flags.info ? '?t=info' : ''}`;
  if (flags.print) {
    print(url);
    return;
  }
  const start = path ? await pageLeadingTo(url, session.nodeDirectory) : url;
  const chosen = (process.env.BROWSER ?? '').split(':').filter((each) => each.trim() !== '');
  for (const browser of chosen.length > 0 ? chosen : ['xdg-open']) {
    if (await startBrowser(browser, start)) return;
  }
  throw new TahoeError('could not start a browser; name one in $BROWSER, or get the URL with --print');
}
