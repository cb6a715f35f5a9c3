import type { Grid } from '../../grid/client/grid.js';
import type { DirectoryListing } from '../../grid/directory/listing.js';
import type { Ledger } from '../journal/ledger.js';
import type { Change } from '../tree/change.js';
import type { Folder } from '../tree/folder.js';
import type { Folders } from '../tree/folders.js';
import type { Namespace } from '../tree/namespace.js';
import { merge } from './merge.js';
import type { Merge } from './merge.js';
import type { Rescue } from './rescue.js';
import { settle } from './settle.js';
import { parkingStep, stepFor } from './step.js';
import type { Step } from './step.js';

export interface Batch {
  readonly folder: Folder;
  readonly changes: readonly Change[];
  /** Links that can only go under a second name for now. */
  readonly parked: readonly Change[];
}

interface Published extends Omit<Merge, 'delta'> {
  readonly listing: DirectoryListing;
}

/** Sends a batch of changes to one directory in one publish. One batch per directory at a time. */
export class Publisher {
  constructor(
    private readonly grid: Grid,
    private readonly folders: Folders,
    private readonly ledger: Ledger,
    private readonly namespace: Namespace,
    private readonly rescue: Rescue,
  ) {}

  async publish({ folder, changes, parked }: Batch, signal: AbortSignal): Promise<void> {
    const steps = [
      ...changes.map((change) => stepFor(change, this.ledger)),
      ...parked.flatMap((change) => (change.inode ? [parkingStep(change, change.inode, this.ledger)] : [])),
    ];
    const firstTick = [...changes, ...parked].reduce(
      (least, change) => Math.min(least, change.firstTick),
      Infinity,
    );
    const displaced = steps.flatMap((step) => step.displaced);
    const hasRescued = (await this.rescue.inspect(folder, displaced))(firstTick);
    this.ledger.commit();
    if (hasRescued) return;

    const startedAt = performance.now();
    const { listing, conflicts, fillsEmpty } = await this.#send(folder, steps, signal);
    const cached = this.folders.adopt(folder, listing, startedAt);
    // From here on the parent may link a new directory, and the journal must then have its cap.
    this.ledger.update(folder);
    await cached;
    if (conflicts.length > 0) {
      for (const { change, target } of conflicts) {
        if (change.isPending && change.inode === target?.inode) this.namespace.yieldName(change);
      }
    } else {
      // The other writer may have looked, and acted, while we published.
      const rescue = await this.rescue.inspect(folder, displaced);
      for (const step of steps) settle(step, this.ledger);
      if (fillsEmpty) this.namespace.keepLinked(folder, firstTick);
      rescue(firstTick);
    }
    this.ledger.commit();
  }

  async #send(folder: Folder, steps: readonly Step[], signal: AbortSignal): Promise<Published> {
    const cap = folder.cap;
    if (!cap) {
      const entries = [...merge(steps, undefined).delta.values()].filter((entry) => entry !== null);
      return {
        listing: await this.grid.createDirectory(entries, { signal }),
        conflicts: [],
        fillsEmpty: false,
      };
    }
    if (!cap.isWritable()) throw new RangeError('a read-only directory has a pending change');
    await this.ledger.sync();
    let conflicts: Step[] = [];
    let fillsEmpty = false;
    const listing = await this.grid.modifyDirectory(
      cap,
      (newest) => {
        const merged = merge(steps, newest);
        conflicts = merged.conflicts;
        fillsEmpty ||= merged.fillsEmpty;
        return merged.delta;
      },
      { known: folder.listing, signal },
    );
    return { listing, conflicts, fillsEmpty };
  }
}
