import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { scratchDirectory } from './scratch.js';

const PATH_CALLS = ['open', 'mkdir', 'rename', 'link', 'unlink', 'rm', 'rmdir'];
const HANDLE_CALLS = ['write', 'writeFile', 'truncate', 'sync', 'datasync'];

/** Runs `action` with `around(name, proceed, pathOrHandle)` in place of each node:fs/promises call that can write. */
export async function interceptingWrites(around, action) {
  const probe = await fs.promises.open('/dev/null');
  const handles = Object.getPrototypeOf(probe);
  await probe.close();
  const originals = [
    ...PATH_CALLS.map((name) => [fs.promises, name, fs.promises[name]]),
    ...HANDLE_CALLS.map((name) => [handles, name, handles[name]]),
  ];
  for (const [owner, name, real] of originals) {
    owner[name] = async function (...args) {
      const proceed = () => real.apply(this, args);
      const onlyReads = name === 'open' && !/[wa+]/.test(String(args[1] ?? 'r'));
      return onlyReads ? proceed() : around(name, proceed, owner === handles ? this : args[0]);
    };
  }
  syncBuiltinESMExports();
  try {
    return await action();
  } finally {
    for (const [owner, name, real] of originals) owner[name] = real;
    syncBuiltinESMExports();
  }
}

export function systemError(code) {
  return Object.assign(new Error(`${code}: injected`), { code, syscall: 'write' });
}

/** What a directory tree holds now, and what of that has been synced. */
class Disk {
  /** By inode number. Each is held open, so that its number is not used again. */
  #descriptors = new Map();
  #synced = new Map();
  #root;

  constructor(root) {
    this.#root = this.#hold(root);
    const settle = (inode) => {
      const state = this.#live(inode);
      this.#synced.set(inode, state);
      if (state instanceof Map) state.forEach(settle);
    };
    settle(this.#root);
  }

  /** A sync covers what was there when it began, and counts once the returned function is called. */
  beginSync(handle) {
    const inode = this.#hold(`/proc/self/fd/${handle.fd}`);
    const state = this.#live(inode);
    return () => {
      if (state instanceof Map) this.#dropOldNames(new Set(state.values()));
      this.#synced.set(inode, state);
    };
  }

  /** A tree of maps and buffers, with or without the names and the bytes that were never synced. */
  image(keepNames, keepBytes, inode = this.#root) {
    if (!fs.fstatSync(this.#descriptors.get(inode)).isDirectory()) {
      return keepBytes ? this.#live(inode) : (this.#synced.get(inode) ?? Buffer.alloc(0));
    }
    const entries = keepNames ? this.#live(inode) : (this.#synced.get(inode) ?? []);
    return new Map([...entries].map(([name, child]) => [name, this.image(keepNames, keepBytes, child)]));
  }

  close() {
    for (const descriptor of this.#descriptors.values()) fs.closeSync(descriptor);
  }

  /** A rename is atomic: once the new name is safe, the old one is gone. */
  #dropOldNames(inodes) {
    for (const entries of this.#synced.values()) {
      if (!(entries instanceof Map)) continue;
      for (const [name, inode] of entries) if (inodes.has(inode)) entries.delete(name);
    }
  }

  #hold(path) {
    const descriptor = fs.openSync(path, 'r');
    const { ino } = fs.fstatSync(descriptor);
    if (this.#descriptors.has(ino)) fs.closeSync(descriptor);
    else this.#descriptors.set(ino, descriptor);
    return ino;
  }

  #live(inode) {
    const path = `/proc/self/fd/${this.#descriptors.get(inode)}`;
    if (!fs.statSync(path).isDirectory()) return fs.readFileSync(path);
    return new Map(fs.readdirSync(path).map((name) => [name, this.#hold(join(path, name))]));
  }
}

function digest(tree) {
  const content =
    tree instanceof Map ? JSON.stringify([...tree].map(([name, child]) => [name, digest(child)])) : tree;
  return createHash('sha1').update(content).digest('hex') + (tree instanceof Map ? '/' : '');
}

function writeTree(tree, path) {
  if (!(tree instanceof Map)) return fs.writeFileSync(path, tree);
  fs.mkdirSync(path, { recursive: true });
  for (const [name, child] of tree) writeTree(child, join(path, name));
}

/**
 * Runs `action`, and returns each distinct state that a kill or a power loss at any step could leave `root`
 * in: unsynced names kept or lost, and unsynced bytes kept or lost. `restore()` gives a directory in that
 * state, and `finished` says that it can arise after `action` has resolved. Steps count while `when()` holds.
 */
export async function crashStates(root, action, when = () => true) {
  const disk = new Disk(root);
  const states = new Map();
  function record(finished) {
    for (const keepNames of [true, false]) {
      for (const keepBytes of [true, false]) {
        const tree = disk.image(keepNames, keepBytes);
        const restore = () => {
          const directory = scratchDirectory();
          writeTree(tree, directory);
          return directory;
        };
        states.set(digest(tree), { finished, restore });
      }
    }
  }
  // One step at a time, so that each is seen from both sides.
  let queue = Promise.resolve();
  const around = (name, proceed, target) => {
    const step = queue.then(async () => {
      if (when()) record(false);
      const endSync = name.endsWith('sync') ? disk.beginSync(target) : undefined;
      const result = await proceed();
      endSync?.();
      return result;
    });
    queue = step.catch(() => undefined);
    return step;
  };
  try {
    await interceptingWrites(around, action);
    record(true);
  } finally {
    disk.close();
  }
  return [...states.values()];
}
