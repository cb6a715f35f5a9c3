import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { BIN, launch, testNode, until } from '../../support/cli.ts';
import { launchPeer, loopbackFlags, pythonNode } from '../../support/python.ts';
import { freePort } from '../../support/ports.ts';

const DRIVER = fileURLToPath(new URL('tahoe_commands.py', import.meta.url));
const ENCODING = ['--shares-needed=1', '--shares-happy=1', '--shares-total=1'];
const env = { ...process.env, TZ: 'UTC', PYTHONUTF8: '1' };

/** Tahoe-LAFS's command, as a function of `(args, {cwd, input})`. One call at a time. */
export function pythonCommand(t) {
  const { child, output } = launchPeer('python', [DRIVER], { stdio: 'pipe', env });
  t.after(() => child.kill('SIGKILL'));
  const answers = createInterface(child.stdout)[Symbol.asyncIterator]();
  async function ask(request) {
    child.stdin.write(`${JSON.stringify(request)}\n`);
    const { value } = await answers.next();
    assert.ok(value, output.stderr);
    return JSON.parse(value);
  }
  return Object.assign((args, { cwd = '/', input = '' } = {}) => ask({ args, cwd, input }), { ask });
}

export function ourCommand(args, { cwd = '/', input = '' } = {}) {
  const { child, done } = launch(process.execPath, [BIN, ...args], { stdio: 'pipe', cwd, env });
  child.stdin.on('error', () => {}).end(input);
  return done;
}

/** With one convergence secret and one encoding, both programs must make the same immutable caps. */
async function create(command, directory) {
  const webPort = await freePort();
  const listening = await loopbackFlags();
  const flags = [...listening, ...ENCODING, `--webport=tcp:${webPort}:interface=127.0.0.1`];
  const { code, stderr } = await command(['create-node', ...flags, directory]);
  assert.equal(code, 0, stderr);
  writeFileSync(join(directory, 'private/convergence'), 'a'.repeat(52));
  return { directory, url: `http://127.0.0.1:${webPort}`, location: listening.at(-1) };
}

async function ready(node) {
  const stores = async () => (await fetch(`${node.url}/uri`, { method: 'PUT', body: 'x'.repeat(99) })).ok;
  await until(() => stores().catch(() => false));
  return node;
}

/** A running Tahoe-LAFS that is its own storage server. */
export async function startTheirs(t, tahoe) {
  const python = pythonNode();
  const node = await create(tahoe, python.directory);
  await tahoe.ask({ ownServer: node.directory, location: node.location });
  t.after(() => python.stop('SIGKILL'));
  await python.start();
  return ready(node);
}

/** The same of tahoe-drive. */
export async function startOurs(t) {
  const ours = testNode(t);
  const node = await create(ourCommand, ours.directory);
  ours.start(['run', '--allow-stdin-close']);
  return ready(node);
}
