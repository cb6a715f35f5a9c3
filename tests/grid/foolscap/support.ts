import assert from 'node:assert/strict';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { after } from 'node:test';
import { fileURLToPath } from 'node:url';
import { tubIdOfCertificate } from '#grid/foolscap/handshake.js';
import { Tub } from '#grid/foolscap/tub.js';
import { Referenceable } from '#grid/foolscap/values.js';
import { createNodePem } from '#grid/node/certificate.js';
import { until } from '../../support/cli.js';
import { freePort } from '../../support/ports.js';
import { launchPeer } from '../../support/python.js';

const cleanups = [];
after(() => Promise.all(cleanups.map((cleanup) => cleanup())));
export const atEnd = (cleanup) => cleanups.push(cleanup);

export const idOf = (pem) => tubIdOfCertificate(new X509Certificate(pem).raw);

/** In the order of their tub ids, since the greater id decides a negotiation. */
export async function sortedPems(count) {
  const pems = await Promise.all(Array.from({ length: count }, createNodePem));
  return pems.sort((one, other) => (idOf(one) < idOf(other) ? -1 : 1));
}

/** An object whose methods each take one argument, `value`. */
export function objectWith(functions) {
  const method = (run) => ({ parameters: ['value'], run: ([value], peer) => run(value, peer) });
  return new Referenceable(
    '',
    Object.fromEntries(Object.entries(functions).map(([name, run]) => [name, method(run)])),
  );
}

export function clientTub(pem, options = {}) {
  const tub = new Tub({ pem, locations: [], warn: assert.fail, ...options });
  atEnd(() => tub.close());
  return tub;
}

export async function listeningTub(pem, { port, ...options } = {}) {
  port ??= await freePort();
  const tub = clientTub(pem, { locations: [`tcp:127.0.0.1:${port}`], ...options });
  const server = createServer((socket) => tub.accept(socket)).listen(port, '127.0.0.1');
  await once(server, 'listening');
  const stop = () => {
    tub.close();
    return new Promise((resolve) => server.close(resolve));
  };
  atEnd(stop);
  return { tub, port, stop };
}

/** Starts a script that calls `serve` of tub_peer.py, and gives its FURL. */
export async function startPythonTub(script, pem) {
  const env = { ...process.env, PYTHONPATH: fileURLToPath(new URL('.', import.meta.url)) };
  const args = ['-B', fileURLToPath(script), pem, String(await freePort())];
  const { child, output } = launchPeer('python', args, { env });
  atEnd(() => child.kill('SIGKILL'));
  await until(() => {
    assert.equal(child.exitCode, null, output.stderr);
    return output.stdout.endsWith('\n');
  });
  return output.stdout.trim();
}
