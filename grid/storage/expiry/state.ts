import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { replaceFile } from '../../disk/durable.js';
import { FormatError, hasCode } from '../../errors.js';
import { COUNTS } from './tally.js';
import type { Tally } from './tally.js';

const VERSION = 1;
const FILE = 'drive-expiry.json';

export interface Cycle {
  readonly startedMs: number;
  /** The last bucket that was counted. */
  after: string;
  readonly tally: Tally;
}

export interface FinishedCycle {
  readonly by: 'crawler' | 'gc';
  readonly startedMs: number;
  readonly finishedMs: number;
  readonly tally: Tally;
}

export interface CrawlState {
  /** When the store was last looked at, and the end of the wait that follows a long gap. */
  seenMs: number;
  waitUntilMs: number;
  /** Over all cycles. */
  reclaimedBytes: number;
  cycle: Cycle | undefined;
  /** Newest first. */
  history: FinishedCycle[];
}

type Fields = Partial<Record<string, unknown>>;

function hasNumbers(value: unknown, names: readonly string[]): value is Fields {
  return (
    typeof value === 'object' &&
    value !== null &&
    names.every((name) => Number.isFinite((value as Fields)[name]))
  );
}

function isCycle(value: unknown, ...times: string[]): value is Fields {
  return hasNumbers(value, times) && hasNumbers(value.tally, COUNTS) && hasNumbers(value.tally.leaseAges, []);
}

function isState(value: unknown): value is CrawlState {
  if (!hasNumbers(value, ['seenMs', 'waitUntilMs', 'reclaimedBytes'])) return false;
  const { cycle, history } = value;
  return (
    (cycle === undefined || (isCycle(cycle, 'startedMs') && typeof cycle.after === 'string')) &&
    Array.isArray(history) &&
    history.every((entry) => isCycle(entry, 'startedMs', 'finishedMs'))
  );
}

/** A missing or damaged file starts the crawl afresh. */
export async function readState(storageDirectory: string, nowMs: number): Promise<CrawlState> {
  const path = join(storageDirectory, FILE);
  let saved: unknown;
  try {
    saved = JSON.parse(await readFile(path, 'utf8'));
  } catch (error) {
    if (!(error instanceof SyntaxError) && !hasCode(error, 'ENOENT')) throw error;
  }
  if (hasNumbers(saved, ['version']) && Number(saved.version) > VERSION) {
    throw new FormatError(
      `${path} has version ${Number(saved.version)}, and this program knows ${VERSION}; upgrade tahoe-drive`,
    );
  }
  return isState(saved)
    ? saved
    : { seenMs: nowMs, waitUntilMs: 0, reclaimedBytes: 0, cycle: undefined, history: [] };
}

export async function writeState(storageDirectory: string, state: CrawlState): Promise<void> {
  try {
    await replaceFile(join(storageDirectory, FILE), `${JSON.stringify({ ...state, version: VERSION })}\n`);
  } catch (error) {
    // A full disk is the one that most needs the crawl to go on, and a read-only one can still be counted.
    if (!hasCode(error, 'ENOSPC', 'EDQUOT', 'EROFS')) throw error;
  }
}
