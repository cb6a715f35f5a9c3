// SCREENSHOTS=DIRECTORY saves a picture of each page, light, dark and narrow.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { chromium } from 'playwright-core';
import { OperationHandles } from '#admin/web/operations/handles.js';
import { Activity } from '#admin/web/server/activity.js';
import { listenForWeb } from '#admin/web/server/listener.js';
import { route } from '#admin/web/server/router.js';
import { testClient } from '../../../support/grid-client.ts';
import { scratchDirectory } from '../../../support/scratch.ts';

const executablePath = spawnSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).stdout.trim();
const needsChromium = { skip: !process.env.CI && !executablePath && 'chromium is absent; run "make test"' };

const ODD_NAME = `<img src=x onerror="alert(1)"> & 'é' 100%?#.txt`;
const SUMMARY = {
  nickname: 'laptop',
  role: 'client',
  introducers: [{ name: 'default', connected: true }],
  servers: [
    { id: `v0-${'abcd'.repeat(13)}`, nickname: 'nas', connected: true, availableBytes: 2 ** 40 },
    {
      id: `v0-${'efgh'.repeat(13)}`,
      nickname: '<b>attic</b>',
      connected: false,
      problem: 'connection refused',
    },
  ],
};

async function listen(t, handle) {
  const listener = await listenForWeb({ host: '127.0.0.1', port: 0 }, { handle, onBug: assert.ifError });
  t.after(() => listener.close());
  return `http://127.0.0.1:${listener.address.port}`;
}

async function startGateway(t) {
  const client = await testClient();
  t.after(client.close);
  const activity = new Activity();
  const warn = assert.fail;
  const context = {
    grid: activity.watch(client.grid),
    warn,
    operations: new OperationHandles(),
    scratchDirectory: scratchDirectory(),
  };
  const node = {
    warn,
    context: async () => context,
    summary: async () => SUMMARY,
    transfers: async () => activity.list(),
  };
  return listen(t, (request, response) => route(node, request, response));
}

test('the pages in Chromium', needsChromium, async (t) => {
  // No name resolves, so the browser reaches only loopback.
  const args = [
    '--disable-gpu',
    '--disable-quic',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  ];
  const browser = await chromium.launch({ executablePath, args });
  t.after(() => browser.close());
  const origin = await startGateway(t);
  const page = await browser.newPage({
    permissions: ['clipboard-read', 'clipboard-write'],
    viewport: { width: 1100, height: 620 },
  });
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (line) => /Content Security Policy/.test(line.text()) && faults.push(line.text()));
  page.on('request', (request) => {
    if (!request.url().startsWith(origin) || request.headers().referer) faults.push(request.url());
  });

  const names = () => page.locator('td.name').allInnerTexts();
  const row = (name) => page.locator('tr', { has: page.getByText(name, { exact: true }) });
  const press = (name, within = page) => within.getByRole('button', { name, exact: true }).first().click();
  const loading = (action) => Promise.all([page.waitForEvent('load'), action]);
  async function answer(verb, text) {
    if (text) await page.locator('dialog input').fill(text);
    await press(verb, page.locator('dialog'));
  }
  const upload = (files) =>
    page.setInputFiles(
      '[type=file]',
      Object.entries(files).map(([name, text]) => ({
        name,
        mimeType: 'text/plain',
        buffer: Buffer.from(text),
      })),
    );
  async function picture(name) {
    if (!process.env.SCREENSHOTS) return;
    for (const [look, colorScheme, width] of [
      ['narrow', 'light', 390],
      ['dark', 'dark', 1100],
      ['light', 'light', 1100],
    ]) {
      await page.emulateMedia({ colorScheme });
      await page.setViewportSize({ width, height: 620 });
      await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${look}.png`) });
    }
  }
  let folder;
  const stored = async (name) => (await fetch(folder + encodeURIComponent(name))).text();

  await t.test('the welcome page shows the servers, and makes a folder', async () => {
    await page.goto(origin);
    assert.match(await row('nas').innerText(), /Connected[^]*1\.0 TiB/);
    assert.match(await row('<b>attic</b>').innerText(), /Away connection refused/);
    await picture('welcome');
    await loading(press('Create a folder'));
    folder = page.url();
    assert.match(folder, /\/uri\/URI%3ADIR2%3A.*\/$/);
  });

  await t.test('files are uploaded and downloaded under their own names', async () => {
    await loading(upload({ [ODD_NAME]: 'odd', 'notes 10.txt': 'n'.repeat(300_000), 'notes 9.txt': 'old' }));
    assert.deepEqual(await names(), [ODD_NAME, 'notes 9.txt', 'notes 10.txt']);
    const [download] = await Promise.all([
      page.waitForEvent('download'),
      row('notes 10.txt').getByText('Download').click(),
    ]);
    assert.equal(download.suggestedFilename(), 'notes 10.txt');
    assert.equal(readFileSync(await download.path(), 'utf8'), 'n'.repeat(300_000));
    assert.equal(await stored(ODD_NAME), 'odd');
  });

  await t.test('nothing is replaced or deleted without a yes', async () => {
    for (const [verb, content] of [
      ['Cancel', 'old'],
      ['Replace', 'new'],
    ]) {
      await upload({ 'notes 9.txt': 'new' });
      await loading(answer(verb));
      assert.equal(await stored('notes 9.txt'), content);
    }
    await press('Rename', row(ODD_NAME));
    await answer('Rename', 'notes 9.txt');
    await page.getByText('That name is taken.').waitFor();
    await press('Delete', row('notes 9.txt'));
    await answer('Cancel');
    assert.equal(await stored('notes 9.txt'), 'new');
  });

  await t.test('new folder, rename and delete', async () => {
    await fetch(`${folder}a%0Db`, { method: 'PUT', body: 'x' });
    await press('New folder');
    await loading(answer('Create', 'Photos'));
    await press('Rename', row('notes 9.txt'));
    await picture('rename');
    await loading(answer('Rename', 'a+b&c.txt'));
    await picture('folder');
    for (const name of [ODD_NAME, 'a\\u000db']) {
      await press('Delete', row(name));
      await loading(answer('Delete'));
    }
    assert.deepEqual(await names(), ['Photos', 'a+b&c.txt', 'notes 10.txt']);
    await loading(page.getByText('Photos').click());
    assert.equal(await page.locator('h1').innerText(), 'Top folder / Photos');
    await loading(page.getByText('Top folder').click());
  });

  await t.test('a copied link opens from the box, and gives no way to write', async () => {
    await press('Copy read-only link');
    await page.getByText('Copied.').waitFor();
    const link = await page.evaluate(() => navigator.clipboard.readText());
    const cap = await (await fetch(`${folder}?t=readonly-uri`)).text();
    for (const pasted of [link, ` ${cap} `]) {
      await page.goto(origin);
      await page.fill('#cap', pasted);
      await loading(press('Open'));
      assert.equal((await names()).length, 3);
    }
    assert.equal(await page.getByRole('button', { name: /Upload|New|Rename|Delete/ }).count(), 0);
    assert.doesNotMatch(await page.content(), /URI(:|%3A)DIR2(:|%3A)/);
  });

  await t.test('info and activity', async () => {
    await loading(row('notes 10.txt').getByText('Info').click());
    assert.match(
      await page.locator('dl').innerText(),
      /Immutable file \(CHK\)[^]*300000 bytes[^]*URI:CHK-Verifier:/,
    );
    await picture('info');
    await loading(page.getByRole('link', { name: 'Activity' }).click());
    assert.match(
      await page.locator('tr', { hasText: 'Download' }).first().innerText(),
      /293\.0 KiB\s+Finished/,
    );
    await picture('status');
  });

  await t.test('a large folder comes in pages', async () => {
    const child = ['filenode', { ro_uri: 'URI:LIT:nbuq' }];
    const body = JSON.stringify(Object.fromEntries(Array.from({ length: 502 }, (_, n) => [`f${n}`, child])));
    const cap = await (await fetch(`${origin}/uri?t=mkdir-immutable`, { method: 'POST', body })).text();
    await page.goto(`${origin}/uri/${cap}`);
    await loading(page.getByText('Next').click());
    assert.deepEqual(await names(), ['f500', 'f501']);
  });

  await t.test('they broke no policy, sent no referrer and asked nothing of others', () =>
    assert.deepEqual(faults, []),
  );

  await t.test('a stored page runs no script and has no origin', async () => {
    const body = '<title>still</title><script>document.title = "ran"</script>';
    await fetch(`${folder}page.html`, { method: 'PUT', body });
    await page.goto(`${folder}page.html`);
    assert.deepEqual([await page.title(), await page.evaluate(() => window.origin)], ['still', 'null']);
  });

  await t.test("another site's form is refused", async () => {
    const site = await listen(t, async (_, response) => {
      response.removeHeader('content-security-policy');
      response.setHeader('content-type', 'text/html');
      response.end(
        `<form method="post" action="${folder}?t=unlink&name=page.html"><button>Go</button></form>`,
      );
    });
    await page.goto(site);
    await loading(press('Go'));
    assert.match(await page.locator('body').innerText(), /another site may not/);
    assert.match(await stored('page.html'), /still/);
  });
});
