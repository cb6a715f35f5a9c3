import { mkdtemp, readdir, rename, rm, rmdir, statfs } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import type { DirectoryCap } from '../caps/cap.js';
import type { GridContext } from '../client/context.js';
import { makeDirectories, replaceFile, syncDirectory } from '../disk/durable.js';
import { TahoeError, hasCode, messageOf } from '../errors.js';
import type { ServerIdentity } from '../storage/server.js';
import { DEFAULT_ALIAS, addAlias } from './aliases.js';
import { driveConfigPath, formatDriveConfig } from './drive-config.js';
import { GRID_FOLDER } from './embedded-grid.js';
import { createIdentity } from './identity.js';
import { ARRIVING, WORKSHOP_PREFIX, inspectNodeDirectory } from './inspect.js';
import { openNode } from './open.js';
import { TAHOE_CONFIG } from './tahoe-config.js';

/** Makes the root directory on the new grid. `stateDirectory` becomes the node's `private/`. */
type MakeRoot = (context: GridContext, stateDirectory: string) => Promise<DirectoryCap>;

const STORES = ['s1', 's2', 's3', 's4', 's5'];
/** Tahoe-LAFS tells the kind of a node by this file's name, and never reads it. */
const KIND_FILE = 'tahoe-client.tac';

const CLIENT_CONFIG = `[node]
nickname = tahoe-drive
web.port =
tub.port = disabled
tub.location = disabled

[client]
# Any 3 of a file's 5 shares rebuild it. A write is done once 4 stores have a share each, so writing
# goes on with one store away, and what is written then still survives the loss of another.
shares.needed = 3
shares.happy = 4
shares.total = ${STORES.length}

[storage]
enabled = false
`;

const storeConfig = (nickname: string, reservedMegabytes: number): string => `[node]
nickname = ${nickname}
web.port =
# Used only when this store is run by itself:
#tub.port = tcp:3457
#tub.location = tcp:HOSTNAME:3457

[storage]
enabled = true
readonly = false
reserved_space = ${reservedMegabytes}M
`;

async function writeSkeleton(directory: string, config: string): Promise<void> {
  await makeDirectories(directory);
  await makeDirectories(join(directory, 'private'), 0o700);
  await replaceFile(join(directory, KIND_FILE), '# Marks a Tahoe-LAFS node directory.\n', { mode: 0o644 });
  await replaceFile(join(directory, TAHOE_CONFIG), config, { mode: 0o644 });
}

async function writeStores(node: string): Promise<ServerIdentity[]> {
  // Tahoe-LAFS's usual 1G would be all of a small disk.
  const { blocks, bsize } = await statfs(node);
  const reservedMegabytes = Math.min(1000, Math.ceil((blocks * bsize) / 100 / 1e6));
  const writing = STORES.map(async (name) => {
    const store = join(node, GRID_FOLDER, name);
    await writeSkeleton(store, storeConfig(name, reservedMegabytes));
    return createIdentity(store, name);
  });
  // After a failure the folder is removed, which must not race with the other writers.
  await Promise.allSettled(writing);
  return Promise.all(writing);
}

async function build(node: string, makeRoot: MakeRoot): Promise<void> {
  await writeSkeleton(node, CLIENT_CONFIG);
  await replaceFile(driveConfigPath(node), formatDriveConfig(await writeStores(node)));
  const opened = await openNode(node, { warn: () => undefined });
  try {
    await addAlias(node, DEFAULT_ALIAS, await makeRoot(opened.context, join(node, 'private')));
  } finally {
    await opened.close();
  }
}

/**
 * Builds a node aside and commits it with one rename: that of its `private/`, with all the rest tucked
 * inside. A rename never replaces a folder that has content, so of all attempts only one ever commits.
 */
async function buildAndCommit(nodeDirectory: string, makeRoot: MakeRoot): Promise<void> {
  const workshop = await mkdtemp(join(nodeDirectory, WORKSHOP_PREFIX));
  try {
    const node = join(workshop, 'node');
    await build(node, makeRoot);
    await rename(join(node, 'private'), join(workshop, 'private'));
    await rename(node, join(workshop, ARRIVING));
    await Promise.all(['private', ARRIVING].map((name) => syncDirectory(join(workshop, name))));
    if ((await inspectNodeDirectory(nodeDirectory)) !== 'empty') throw occupied(nodeDirectory);
    await rename(join(workshop, 'private'), join(nodeDirectory, 'private'));
  } finally {
    await removeQuietly(workshop);
  }
}

/** Anyone may do this, at once or after a crash. True for the one caller that moves `tahoe.cfg`, the last. */
async function moveIntoPlace(nodeDirectory: string): Promise<boolean> {
  const arriving = join(nodeDirectory, ARRIVING);
  let moved = false;
  for (const name of [GRID_FOLDER, KIND_FILE, TAHOE_CONFIG]) {
    await syncDirectory(nodeDirectory);
    try {
      await rename(join(arriving, name), join(nodeDirectory, name));
      moved = true;
    } catch (error) {
      if (!hasCode(error, 'ENOENT')) throw error;
      moved = false;
    }
  }
  await syncDirectory(nodeDirectory);
  await rmdir(arriving).catch(() => undefined);
  return moved;
}

function removeQuietly(path: string): Promise<void> {
  return rm(path, { recursive: true, force: true }).catch(() => undefined);
}

function occupied(nodeDirectory: string): TahoeError {
  return new TahoeError(`${nodeDirectory} is neither a node directory nor an empty one; choose another`);
}

async function create(nodeDirectory: string, makeRoot: MakeRoot): Promise<boolean> {
  const isCommitted = async (): Promise<boolean> => (await readdir(nodeDirectory)).includes('private');
  await makeDirectories(nodeDirectory, 0o700);
  try {
    if (!(await isCommitted())) await buildAndCommit(nodeDirectory, makeRoot);
  } catch (error) {
    // Losing a race shows as any error, since the winner clears away the other workshops.
    if (!(await isCommitted())) throw error;
  }
  const made = await moveIntoPlace(nodeDirectory);
  if ((await inspectNodeDirectory(nodeDirectory)) !== 'node') throw occupied(nodeDirectory);
  for (const name of await readdir(nodeDirectory)) {
    if (name.startsWith(WORKSHOP_PREFIX)) await removeQuietly(join(nodeDirectory, name));
  }
  return made;
}

/**
 * Makes a client node with five stores and the alias `tahoe:`, in a directory that is absent or empty.
 * Resolves to false, having changed nothing, when a node is there already or another call was first.
 */
export async function createEmbeddedNode(nodeDirectory: string, makeRoot: MakeRoot): Promise<boolean> {
  const state = await inspectNodeDirectory(nodeDirectory);
  if (state === 'node') return false;
  if (state === 'other') throw occupied(nodeDirectory);
  try {
    return await create(resolve(nodeDirectory), makeRoot);
  } catch (error) {
    if (!(error instanceof Error && 'syscall' in error)) throw error;
    throw new TahoeError(`cannot create a node in ${nodeDirectory}: ${messageOf(error)}`, { cause: error });
  }
}
