import { setTimeout as sleep } from 'node:timers/promises';
import { DISK_FULL, FsError } from '../core/errors.js';
import type { Ledger } from '../journal/ledger.js';
import type { Spool } from '../spool/spool.js';
import type { Inode } from '../tree/inode.js';
import type { WriteBack } from './write-back.js';

/** Each pending change takes some kilobytes of memory. */
const MAX_PENDING_CHANGES = 40_000;
const POLL_MILLISECONDS = 20;

/** Makes callers wait for the write-back, for as long as that is getting somewhere. */
export class BackPressure {
  #fullSince: number | undefined;
  #draining: Promise<unknown> | undefined;

  constructor(
    private readonly spool: Spool,
    private readonly ledger: Ledger,
    private readonly writeBack: WriteBack,
    /** Milliseconds without progress after which callers are turned away. */
    private readonly deadline: number,
  ) {}

  /** Resolves when there is room for one more change, and for this many bytes in the spool. */
  async makeRoom(bytes: number): Promise<void> {
    const { ledger, spool, writeBack } = this;
    while (ledger.changes.size >= MAX_PENDING_CHANGES || (bytes > 0 && !spool.hasRoom(bytes))) {
      const canShrink = ledger.changes.size > 0 || ledger.isDiscarding;
      if (!canShrink || this.#hasStalled((this.#fullSince ??= performance.now()))) {
        this.checkDisk();
        throw new FsError('ENOSPC', 'the spool is full; "tahoe-drive status" shows what it waits for');
      }
      this.#draining ??= Promise.allSettled([writeBack.drain()]).then(() => (this.#draining = undefined));
      await sleep(POLL_MILLISECONDS);
    }
    if (bytes > 0 || this.#draining === undefined) this.#fullSince = undefined;
  }

  /** Fails while the journal needs what is left of the disk for removals. */
  checkDisk(): void {
    if (this.spool.isDiskFull) throw new FsError('ENOSPC', DISK_FULL);
  }

  /** Resolves when the inode is on the grid. */
  async store(inode: Inode): Promise<void> {
    const startedAt = performance.now();
    const stalled = new AbortController();
    const watch = setInterval(() => {
      if (this.#hasStalled(startedAt)) stalled.abort(new FsError('EIO', 'the grid is not taking the file'));
    }, this.deadline / 20);
    try {
      await this.writeBack.drainInode(inode, stalled.signal);
    } finally {
      clearInterval(watch);
    }
  }

  #hasStalled(since: number): boolean {
    return performance.now() - Math.max(since, this.writeBack.progressAt) > this.deadline;
  }
}
