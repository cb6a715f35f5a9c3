import { timingSafeEqual } from 'node:crypto';
import { ServerError } from '../../errors.js';
import { ConflictingWriteError, WrongSecretError } from '../errors.js';
import type { ShareUpdate, SlotRequest, SlotResult } from '../server.js';
import type { Bucket } from './buckets.js';
import { createMutable, updateMutable } from './change.js';
import type { Change } from './change.js';
import { mutableHeader } from './container.js';
import type { Lease } from './lease.js';
import { MAX_SLOT_READ, checkNumber } from './limits.js';
import type { ShareFile } from './share-file.js';

export interface SlotHost {
  readonly tubId: Buffer;
  readonly lease: Lease;
  /** Throws unless new shares may take `created` bytes, and old ones may grow by `grown`. */
  checkSpace(created: number, grown: number): Promise<void>;
}

/** A share whose own write enabler is damaged cannot be changed, but does not lock the others. */
function authorise(bucket: Bucket, { writeEnabler, updates }: SlotRequest): void {
  const opened = new Set<number>();
  for (const [number, { container }] of bucket.shares) {
    if (container.kind !== 'mutable')
      throw new ConflictingWriteError('that storage index is of an immutable file');
    if (timingSafeEqual(container.writeEnabler, writeEnabler)) opened.add(number);
  }
  const touchesLocked = [...updates.keys()].some(
    (number) => bucket.shares.has(number) && !opened.has(number),
  );
  if (touchesLocked || (bucket.shares.size > 0 && opened.size === 0)) {
    throw new WrongSecretError(
      'wrong write enabler: the cap differs, or the share was copied from another server',
    );
  }
  for (const [number, problem] of bucket.unreadable) {
    if (updates.has(number)) throw new ServerError(`share ${number} cannot be read: ${problem}`);
  }
}

async function passes(file: ShareFile | undefined, { tests }: ShareUpdate): Promise<boolean> {
  for (const test of tests) {
    if ((file?.overlap(test) ?? 0) !== test.specimen.length) return false;
    if (file && !(await file.read(test)).equals(test.specimen)) return false;
  }
  return true;
}

async function readAll(bucket: Bucket, { reads }: SlotRequest): Promise<Map<number, Buffer[]>> {
  const results = new Map<number, Buffer[]>();
  let total = 0;
  for (const [number, file] of bucket.shares) {
    for (const range of reads) total += file.overlap(range);
    checkNumber('the number of bytes read from a slot', total, 0, MAX_SLOT_READ);
    results.set(number, await Promise.all(reads.map((range) => file.read(range))));
  }
  return results;
}

async function write(bucket: Bucket, request: SlotRequest, host: SlotHost): Promise<void> {
  const changes = new Map<number, Change>();
  const removed = [];
  let created = 0;
  let grown = 0;
  for (const [number, update] of request.updates) {
    const file = bucket.shares.get(number);
    if (update.newLength === 0) {
      if (file) removed.push(number);
    } else if (file?.container.kind === 'mutable') {
      const change = await updateMutable(file, file.container, update, host.lease);
      changes.set(number, change);
      grown += Math.max(0, change.size - file.size);
    } else {
      const change = createMutable(mutableHeader(host.tubId, request.writeEnabler), update, host.lease);
      changes.set(number, change);
      created += change.size;
    }
  }
  if (created + grown > 0) await host.checkSpace(created, grown);
  // The lock must outlast every write, so none is left running when another fails.
  const outcomes = await Promise.allSettled(
    [...changes].map(([number, change]) => bucket.apply(number, change)),
  );
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  if (removed.length > 0) await bucket.remove(removed);
}

export async function testAndSet(bucket: Bucket, request: SlotRequest, host: SlotHost): Promise<SlotResult> {
  await bucket.checkReachable();
  authorise(bucket, request);
  const reads = await readAll(bucket, request);
  for (const [number, update] of request.updates) {
    if (!(await passes(bucket.shares.get(number), update))) return { success: false, reads };
  }
  await write(bucket, request, host);
  return { success: true, reads };
}
