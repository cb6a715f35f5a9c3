// One small set of calls over a real directory and over the bare core, so that one test can run on both.
import { createHash } from 'node:crypto';
import * as fs from 'node:fs/promises';
import { join } from 'node:path';
import { OWNER } from './drive.js';

const TYPES = { 0o040000: 'directory', 0o100000: 'file', 0o120000: 'symlink' };

export function summary({ mode, size }, mtime) {
  const type = TYPES[mode & 0o170000];
  return { type, mode: mode & 0o7777, size: type === 'directory' ? 0 : size, mtime };
}

/** Adds the calls that can be made from the others. */
export function withWholeFiles(tree) {
  async function using(path, flags, use) {
    const file = await tree.open(path, flags);
    try {
      return await use(file);
    } finally {
      await file.close();
    }
  }
  return Object.assign(tree, {
    write: (path, data) => using(path, 'w', (file) => file.write(Buffer.from(data), 0)),
    writeAt: (path, data, offset) => using(path, 'r+', (file) => file.write(Buffer.from(data), offset)),
    append: (path, data) => using(path, 'a', (file) => file.write(Buffer.from(data), null)),
    read: (path) => using(path, 'r', async (file) => file.read(0, (await file.stat()).size + 1)),
    text: async (path) => String(await tree.read(path)),
  });
}

/** A directory on this machine: a local disk, or a mount. */
export function directoryTree(root) {
  const at = (path) => join(root, path);
  const statOf = (stats) => summary(stats, Math.floor(stats.mtimeMs / 1000));
  return withWholeFiles({
    mkdir: (path) => fs.mkdir(at(path), 0o755),
    rmdir: (path) => fs.rmdir(at(path)),
    unlink: (path) => fs.unlink(at(path)),
    rename: (from, to) => fs.rename(at(from), at(to)),
    symlink: (path, target) => fs.symlink(target, at(path)),
    readlink: (path) => fs.readlink(at(path)),
    list: async (path) => (await fs.readdir(at(path))).sort(),
    stat: async (path) => statOf(await fs.lstat(at(path))),
    chmod: (path, mode) => fs.chmod(at(path), mode),
    touch: (path, seconds) => fs.lutimes(at(path), seconds, seconds),
    truncate: (path, size) => fs.truncate(at(path), size),
    async open(path, flags) {
      const file = await fs.open(at(path), flags, 0o644);
      return {
        async read(offset, length) {
          const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, offset);
          return buffer.subarray(0, bytesRead);
        },
        write: async (data, offset) => void (await file.write(data, 0, data.length, offset)),
        truncate: (size) => file.truncate(size),
        stat: async () => statOf(await file.stat()),
        sync: () => file.sync(),
        close: () => file.close(),
      };
    },
  });
}

/** The bare core of whatever `machine.filesystem` is at each call. */
export function coreTree(machine) {
  const node = (path) => machine.filesystem.lookup(path);
  const statOf = (stats) => summary(stats, Number(stats.mtime / 10n ** 9n));
  async function openHandle(path, flags) {
    const create = () => machine.filesystem.create(path, { ...OWNER, mode: 0o644 });
    if (flags === 'wx') return create();
    const found = await node(path).catch((error) => {
      if (error.code !== 'ENOENT' || flags.startsWith('r')) throw error;
    });
    return found ? found.open({ write: flags !== 'r', truncate: flags.startsWith('w') }) : create();
  }
  return withWholeFiles({
    mkdir: (path) => machine.filesystem.makeDirectory(path, { ...OWNER, mode: 0o755 }),
    rmdir: (path) => machine.filesystem.removeDirectory(path),
    unlink: (path) => machine.filesystem.unlink(path),
    rename: (from, to) => machine.filesystem.rename(from, to),
    symlink: (path, target) => machine.filesystem.makeSymlink(path, Buffer.from(target), OWNER),
    readlink: async (path) => String(await (await node(path)).readLink()),
    list: async (path) => (await (await node(path)).list()).map(({ name }) => name).sort(),
    stat: async (path) => statOf(await (await node(path)).stat()),
    chmod: async (path, mode) => (await node(path)).setAttributes({ mode }),
    touch: async (path, seconds) => (await node(path)).setAttributes({ mtime: BigInt(seconds) * 10n ** 9n }),
    truncate: async (path, size) => (await node(path)).truncate(size),
    async open(path, flags) {
      const handle = await openHandle(path, flags);
      return {
        async read(offset, length) {
          const buffer = Buffer.alloc(length);
          return buffer.subarray(0, await handle.read(buffer, offset));
        },
        write: (data, offset) => handle.write(data, offset ?? 'end'),
        truncate: (size) => handle.truncate(size),
        stat: async () => statOf(await handle.node.stat()),
        sync: () => handle.node.fsync(),
        close: () => handle.close(),
      };
    },
  });
}

/** Every path below a directory, with its type, mode, size, and content or target. */
export async function describeTree(tree, directory = '', described = {}) {
  for (const name of await tree.list(directory)) {
    const path = directory ? `${directory}/${name}` : name;
    const { type, mode, size } = await tree.stat(path);
    const digest = async () =>
      createHash('sha1')
        .update(await tree.read(path))
        .digest('hex');
    const content = type === 'file' ? await digest() : type === 'symlink' ? await tree.readlink(path) : '';
    described[path] = `${type} ${mode.toString(8)} ${size} ${content}`;
    if (type === 'directory') await describeTree(tree, path, described);
  }
  return described;
}

/** The text of each file below a directory, and null for each directory. */
export async function textsOf(tree, directory = '', texts = {}) {
  for (const name of await tree.list(directory)) {
    const path = directory ? `${directory}/${name}` : name;
    const isDirectory = (await tree.stat(path)).type === 'directory';
    texts[path] = isDirectory ? null : await tree.text(path);
    if (isDirectory) await textsOf(tree, path, texts);
  }
  return texts;
}
