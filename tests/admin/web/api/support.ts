import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { handleFiles } from '#admin/web/api/files.js';
import { testClient } from '../../../support/grid-client.js';
import { scratchDirectory } from '../../../support/scratch.js';

/** The file API on loopback over five stores. Tests may replace the methods of `grid`. */
export async function testApi() {
  const client = await testClient();
  const warnings = [];
  const context = {
    grid: client.grid,
    warn: (text) => warnings.push(text),
    scratchDirectory: scratchDirectory(),
  };
  const handlers = [];
  const server = createServer((request, response) => handlers.push(handleFiles(context, request, response)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;

  async function send(method, path, body, headers) {
    const response = await fetch(url + path, { method, body, headers, redirect: 'manual' });
    const bytes = Buffer.from(await response.arrayBuffer());
    return {
      status: response.status,
      headers: Object.fromEntries(response.headers),
      bytes,
      text: String(bytes),
    };
  }
  /** The body of a response that must have this status. */
  async function expect(status, ...request) {
    const response = await send(...request);
    assert.equal(response.status, status, `${request[0]} ${request[1]}: ${response.text}`);
    return response.text;
  }
  const describe = async (path) => JSON.parse(await expect(200, 'GET', `${path}?t=json`))[1];
  return {
    ...client,
    ...context,
    url,
    warnings,
    send,
    expect,
    describe,
    names: async (path) => Object.keys((await describe(path)).children),
    /** The path of a new directory. */
    directory: async () => `/uri/${await expect(200, 'POST', '/uri?t=mkdir')}`,
    idle: () => Promise.all(handlers),
    async close() {
      server.closeAllConnections();
      server.close();
      await Promise.all(handlers);
      await client.close();
      assert.deepEqual(warnings, []);
    },
  };
}

export function form(fields, content, filename = 'upload.bin') {
  const body = new FormData();
  if (content !== undefined) body.append('file', new Blob([content]), filename);
  for (const [name, value] of Object.entries(fields)) body.append(name, value);
  return body;
}
