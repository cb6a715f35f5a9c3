import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { test } from 'node:test';
import { OperationHandles } from '#admin/web/operations/handles.js';
import { route } from '#admin/web/server/router.js';
import { directory, file, graph } from '../../grid/walk/graph.ts';
import { assertRefused, testNode, until } from '../../support/cli.ts';

const ROOT = directory(0).reveal();

async function serve(t, handler) {
  const server = createServer(handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

function gateway(t, grid) {
  const context = {
    grid,
    warn: assert.fail,
    operations: new OperationHandles(),
    scratchDirectory: '/absent',
  };
  t.after(() => context.operations.close());
  return serve(t, (request, response) => route({ context: async () => context }, request, response));
}

const post = (url, query, options) => fetch(`${url}/uri/${ROOT}?${query}`, { method: 'POST', ...options });

test('a lost directory is named after all the rest, and no total passes for complete', async (t) => {
  const url = await gateway(t, graph([{ a: directory('lost'), b: directory(1) }, { 'f\x1b': file(1) }]));
  const node = testNode(t);
  const [manifest, stats] = await Promise.all(
    ['manifest', 'stats'].map((name) => node.run(name, '-u', url, ROOT)),
  );
  assert.equal(manifest.stdout.replace(/^\S+/gm, ''), ' \n a\n b\n "b/f\\x1b"\n');
  assert.equal(stats.stdout, '');
  for (const { stderr, code } of [manifest, stats]) {
    assert.match(stderr, /^ERROR: 1 directory could not be read.*\n"a": NotEnoughSharesError/);
    assert.equal(code, 1);
  }
  await post(url, 't=start-deep-stats&ophandle=h');
  await until(async () => (await fetch(`${url}/operations/h`)).status === 410);
});

test('a stream that ends early, or is no manifest, is a failure', async (t) => {
  const node = testNode(t);
  for (const [answer, pattern] of [
    ['', /ended the walk early/],
    [`<html>${ROOT}\n`, /not a manifest/],
  ]) {
    const url = await serve(t, (_, response) => response.end(answer));
    assertRefused(await node.run('manifest', '-u', url, ROOT), pattern);
  }
});

test('a running manifest shows names as text, and ends by t=cancel or by closing the stream', async (t) => {
  const grid = graph([{ '<b>': file(1), slow: directory(1) }]);
  const waiting = [];
  const readDirectory = (cap, options) =>
    cap.reveal() === ROOT
      ? grid.readDirectory(cap, options)
      : new Promise(() => waiting.push(options.signal));
  const url = await gateway(t, { readDirectory });

  await post(url, 't=start-manifest&ophandle=h');
  await until(() => waiting.length === 1);
  const page = await (await fetch(`${url}/operations/h`)).text();
  assert.match(page, /http-equiv="refresh"[^]*&#60;b&#62;/);
  const status = await (await fetch(`${url}/operations/h?t=cancel&output=json`, { method: 'POST' })).json();
  assert.deepEqual([status.finished, status.stats['count-files'], status.manifest], [false, 1, undefined]);
  assert.ok(waiting[0].aborted);

  const client = new AbortController();
  await post(url, 't=stream-manifest', { signal: client.signal });
  await until(() => waiting.length === 2);
  client.abort();
  await until(() => waiting[1].aborted);

  for (const query of ['ophandle=h&retain-for=soon', `ophandle=${'h'.repeat(257)}`]) {
    assert.equal((await post(url, `t=start-manifest&${query}`)).status, 400);
  }
});
