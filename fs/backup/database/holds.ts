// How backups and `gc --unreachable` keep out of each other's way. A backup takes its lock and then reads the
// sweep mark; a sweep writes the mark and then tries the locks. So at least one of them sees the other.
import { randomBytes } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { makeDirectories, replaceFile } from '../../../grid/disk/durable.js';
import { TahoeError } from '../../../grid/errors.js';
import { DAY_MS } from '../../../grid/storage/expiry/rule.js';
import { backupsFolder, readVersioned, targetFile, targetFiles, versioned } from '../last-run.js';
import { waitForLock } from './locking.js';
import type { MemoryOptions, TryLock } from './memory.js';

/** A backup that nobody has resumed for the life of a lease is given up. */
const HOLD_MS = 31 * DAY_MS;
/** Leases are in whole seconds. */
const MARGIN_MS = 2000;

interface Unfinished {
  readonly since: number;
  readonly resumedAt: number;
}

export interface Hold {
  /** `unlinked` says that this run stored something, and made no snapshot. */
  release(outcome: 'linked' | 'unlinked' | 'idle'): Promise<void>;
}

const sweepMarkPath = (nodeDirectory: string): string => join(backupsFolder(nodeDirectory), 'swept');

async function unfinishedSince(path: string, nowMs: number): Promise<number | undefined> {
  const { since, resumedAt } = (await readVersioned<Unfinished>(path)) ?? {};
  return typeof since === 'number' && nowMs - Number(resumedAt) < HOLD_MS ? since : undefined;
}

export async function takeHold(
  { nodeDirectory, target, tryLock }: MemoryOptions,
  nowMs: number,
): Promise<Hold> {
  await makeDirectories(backupsFolder(nodeDirectory), 0o700);
  const path = targetFile(nodeDirectory, target, '.unfinished');
  const earlier = await unfinishedSince(path, nowMs);
  await replaceFile(path, versioned({ since: earlier ?? nowMs - MARGIN_MS, resumedAt: nowMs }));
  const unlock = await waitForLock(tryLock, targetFile(nodeDirectory, target, '.running'));
  return {
    async release(outcome) {
      unlock();
      if (outcome === 'linked' || (outcome === 'idle' && earlier === undefined))
        await rm(path, { force: true });
    },
  };
}

/** Changes with each sweep. */
export async function readSweepMark(nodeDirectory: string): Promise<string | undefined> {
  return (await readVersioned<{ mark: string }>(sweepMarkPath(nodeDirectory)))?.mark;
}

async function refuseWhileRunning(nodeDirectory: string, tryLock: TryLock): Promise<void> {
  for (const path of await targetFiles(nodeDirectory, '.running')) {
    const release = await tryLock(path);
    if (!release) throw new TahoeError('a backup is running; try again when it has ended');
    release();
  }
}

/** Call it before a sweep removes anything. Later backups then check each cap before they link it. */
export async function announceSweep(nodeDirectory: string, tryLock: TryLock): Promise<void> {
  await refuseWhileRunning(nodeDirectory, tryLock);
  await makeDirectories(backupsFolder(nodeDirectory), 0o700);
  await replaceFile(sweepMarkPath(nodeDirectory), versioned({ mark: randomBytes(16).toString('hex') }));
  await refuseWhileRunning(nodeDirectory, tryLock);
}

/** What was stored or renewed after this time may belong to a backup that has no snapshot yet. */
export async function heldSince(nodeDirectory: string, nowMs: number): Promise<number> {
  let earliest = Infinity;
  for (const path of await targetFiles(nodeDirectory, '.unfinished'))
    earliest = Math.min(earliest, (await unfinishedSince(path, nowMs)) ?? Infinity);
  return earliest;
}
