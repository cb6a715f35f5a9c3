import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { toBase32 } from '#grid/encoding/base32.js';
import { ServerError } from '#grid/errors.js';
import { DiskServer } from '#grid/storage/disk/disk-server.js';
import { NoSpaceError } from '#grid/storage/errors.js';
import { seededBytes } from './random.js';
import { scratchDirectory } from './scratch.js';
import { sharedPath } from './shared.js';

export function testIdentity(nickname) {
  const key = seededBytes(32, `key of ${nickname}`);
  return { id: `v0-${toBase32(key)}`, nickname, permutationSeed: key, tubId: seededBytes(20, nickname) };
}

/** Settles as `promise` does, or fails when the signal fires. */
function unlessAborted(promise, signal) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = () => reject(signal.reason);
    signal?.addEventListener('abort', abort, { once: true });
    promise.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
  });
}

/** A real store on disk that misbehaves on request. */
class TestServer {
  /** Each call as `{ method, args }`. A writer's are `write` (shareNumber, offset, data) and `abort`. */
  calls = [];
  #hooks = new Set();
  #fault;
  #release;

  constructor(disk, directory) {
    this.disk = disk;
    this.directory = directory;
    this.identity = disk.identity;
  }

  /** Every call fails, though the server seems connected. */
  break() {
    this.#setFault({ kind: 'broken' });
  }

  /** Calls wait until their signal fires, or until the next change of state. */
  hang() {
    this.#setFault({ kind: 'hung' });
    this.#fault.over = new Promise((resolve) => (this.#release = resolve));
  }

  slow(milliseconds) {
    this.#setFault({ kind: 'slow', milliseconds });
  }

  /** No space: it allocates nothing and refuses every write. */
  fill() {
    this.#setFault({ kind: 'full' });
  }

  /** Disconnected, and known to be. */
  vanish() {
    this.#setFault({ kind: 'away' });
  }

  /** Ends any of the above. */
  restore() {
    this.#setFault(undefined);
  }

  /**
   * Runs `handler(proceed, ...args)` in place of each call of `method`; `proceed()` makes the real call,
   * with other arguments if it is given any. Returns a function that removes the hook.
   */
  hook(method, handler) {
    const hook = { method, handler };
    this.#hooks.add(hook);
    return () => this.#hooks.delete(hook);
  }

  callsOf(method) {
    return this.calls.filter((call) => call.method === method);
  }

  /** `{ server, storageIndex (base32), shareNumber, path }` of each share of one file, or of all files. */
  shareFiles(storageIndex) {
    const shares = join(this.directory, 'storage/shares');
    const wanted = storageIndex && toBase32(storageIndex);
    const names = existsSync(shares) ? readdirSync(shares, { recursive: true }).sort() : [];
    return names.flatMap((name) => {
      const [, bucket, number] = /^..\/([a-z2-7]{26})\/(\d+)$/.exec(name) ?? [];
      if (!bucket || (wanted && bucket !== wanted)) return [];
      return { server: this, storageIndex: bucket, shareNumber: Number(number), path: join(shares, name) };
    });
  }

  /** Flips a bit in each share of the file; see `corruptShare`. */
  corruptShares(storageIndex, offset) {
    for (const share of this.shareFiles(storageIndex)) corruptShare(share, offset);
  }

  deleteShares(storageIndex) {
    for (const { path } of this.shareFiles(storageIndex)) rmSync(path);
  }

  status() {
    return this.#fault?.kind === 'away' ? { connected: false, problem: 'it vanished' } : this.disk.status();
  }

  space(signal) {
    return this.#call('space', [], signal, async () => {
      const space = await this.disk.space(signal);
      return this.#full ? { ...space, available: 0 } : space;
    });
  }

  listShares(kind, storageIndex, signal) {
    return this.#call('listShares', [kind, storageIndex], signal);
  }

  readShare(kind, storageIndex, shareNumber, range, signal) {
    return this.#call('readShare', [kind, storageIndex, shareNumber, range], signal);
  }

  allocate(storageIndex, shareNumbers, shareSize, lease, signal) {
    const args = [storageIndex, shareNumbers, shareSize, lease];
    return this.#call('allocate', args, signal, async (index, numbers, size, secrets) => {
      const made = await this.disk.allocate(index, this.#full ? [] : numbers, size, secrets, signal);
      const writers = [...made.writers].map(([number, writer]) => [number, this.#watch(number, writer)]);
      return { alreadyHave: made.alreadyHave, writers: new Map(writers) };
    });
  }

  updateSlot(storageIndex, request, signal) {
    return this.#call('updateSlot', [storageIndex, request], signal, (index, sent) => {
      if ([...sent.updates.values()].some(({ writes }) => writes.length > 0)) this.#refuseIfFull();
      return this.disk.updateSlot(index, sent, signal);
    });
  }

  addLease(storageIndex, lease, signal) {
    return this.#call('addLease', [storageIndex, lease], signal);
  }

  reportCorruption(kind, storageIndex, shareNumber, reason) {
    return this.#call('reportCorruption', [kind, storageIndex, shareNumber, reason]);
  }

  get #full() {
    return this.#fault?.kind === 'full';
  }

  #refuseIfFull() {
    if (this.#full) throw new NoSpaceError(`${this.identity.nickname} is full`);
  }

  #setFault(fault) {
    this.#fault = fault;
    this.#release?.();
  }

  #watch(shareNumber, writer) {
    return {
      write: (offset, data, signal) =>
        this.#call('write', [shareNumber, offset, data], signal, (_, at, bytes) => {
          this.#refuseIfFull();
          return writer.write(at, bytes, signal);
        }),
      abort: () => {
        this.calls.push({ method: 'abort', args: [shareNumber] });
        return writer.abort();
      },
    };
  }

  async #call(method, args, signal, real = (...sent) => this.disk[method](...sent, signal)) {
    this.calls.push({ method, args });
    while (this.#fault?.kind === 'hung') await unlessAborted(this.#fault.over, signal);
    if (this.#fault?.kind === 'slow') await unlessAborted(sleep(this.#fault.milliseconds), signal);
    if (this.#fault?.kind === 'broken' || this.#fault?.kind === 'away') {
      throw new ServerError(`${this.identity.nickname} is ${this.#fault.kind}`);
    }
    let run = real;
    for (const hook of this.#hooks) {
      if (hook.method !== method) continue;
      const inner = run;
      run = (...sent) =>
        hook.handler(async (...other) => inner(...(other.length > 0 ? other : sent)), ...sent);
    }
    return run(...args);
  }
}

/** Flips a bit at an offset in the share's data, not its container. A negative one counts from the end. */
export function corruptShare({ path }, offset = 0) {
  const bytes = readFileSync(path);
  const mutable = bytes.toString('latin1', 0, 5) === 'Tahoe';
  const [start, length] = mutable ? [468, Number(bytes.readBigUInt64BE(84))] : [12, bytes.readUInt32BE(4)];
  if (offset >= length || offset < -length) throw new RangeError(`the share has only ${length} bytes`);
  bytes[start + (offset < 0 ? length + offset : offset)] ^= 1;
  writeFileSync(path, bytes);
}

/** `happy` defaults to as many as there can be. `directory` holds the stores s1, s2 and so on. */
export async function testGrid({
  servers: count = 5,
  needed = 3,
  total = 5,
  happy = Math.min(count, total),
  maxSegmentSize = 2 ** 20,
  directory = scratchDirectory(),
} = {}) {
  const servers = [];
  async function addServer() {
    const nickname = `s${servers.length + 1}`;
    const home = join(directory, nickname);
    mkdirSync(home, { recursive: true });
    const disk = await DiskServer.open({
      directory: join(home, 'storage'),
      identity: testIdentity(nickname),
    });
    servers.push(new TestServer(disk, home));
    return servers.at(-1);
  }
  while (servers.length < count) await addServer();
  const context = {
    servers: () => [...servers],
    preferredServers: new Set(),
    encoding: { needed, happy, total, maxSegmentSize },
    convergenceSecret: seededBytes(32, 'convergence'),
    leaseSecret: seededBytes(32, 'lease'),
  };
  return {
    context,
    servers,
    directory,
    addServer,
    shareFiles: (storageIndex) => servers.flatMap((server) => server.shareFiles(storageIndex)),
    callsOf: (method) => servers.flatMap((server) => server.callsOf(method)),
    clearCalls: () => servers.forEach((server) => (server.calls = [])),
    close: () => Promise.all(servers.map((server) => server.disk.close())),
  };
}

export const PYTHON_SHARES = 'tahoe-1.20/grid-shares.tar.xz';

/** A grid over a fresh copy of the shares that Tahoe-LAFS wrote. Skip with `needsShared(PYTHON_SHARES)`. */
export async function pythonGrid(options = {}) {
  const directory = scratchDirectory();
  execFileSync('tar', ['-xJf', sharedPath(PYTHON_SHARES), '-C', directory]);
  const expected = JSON.parse(readFileSync(sharedPath('tahoe-1.20/grid-expected.json'), 'utf8'));
  return { ...(await testGrid({ ...options, directory })), expected };
}
