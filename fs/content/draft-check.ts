import type { Ledger } from '../journal/ledger.js';
import type { Draft, Edit } from '../spool/draft.js';
import type { Spool } from '../spool/spool.js';
import { wallClock } from '../tree/clock.js';
import type { Inode } from '../tree/inode.js';
import type { Namespace } from '../tree/namespace.js';

/**
 * Checks drafts from before the last start against the spool, each when it is first needed. Power loss can
 * keep an edit's record and lose its data. Unless the grid has that, the file goes back to the edit before.
 */
export class DraftCheck {
  readonly #running = new Map<Inode, Promise<void>>();

  constructor(
    private readonly spool: Spool,
    private readonly ledger: Ledger,
    private readonly namespace: Namespace,
    private readonly warn: (message: string) => void,
  ) {}

  /** Undefined when there is nothing to wait for. The inode may have lost its name afterwards. */
  run(inode: Inode): Promise<void> | undefined {
    const draft = inode.draft;
    if (!draft || draft.isChecked) return undefined;
    const check =
      this.#running.get(inode) ?? this.#check(inode, draft).finally(() => this.#running.delete(inode));
    this.#running.set(inode, check);
    return check;
  }

  async #check(inode: Inode, draft: Draft): Promise<void> {
    const damaged = await this.#firstLostEdit(inode, draft);
    const kept = damaged && (await this.spool.preserve([...draft.files].map((file) => file.path)));
    draft.isChecked = true;
    if (inode.draft === draft && draft.isEmpty) inode.draft = undefined;
    const change = inode.change;
    if (!damaged || !change || inode.draft !== draft) return;

    this.warn(
      `the last writes to ${inode.path} did not reach the disk; what is left of them is in ${kept ?? ''}`,
    );
    const earlier = draft.through(damaged.number - 1);
    earlier.isChecked = true;
    inode.draft = earlier.isEmpty ? undefined : earlier;
    this.ledger.discard([...draft.files].filter((file) => !earlier.files.has(file)));
    const isUnchanged = change.placed && change.replaces.every((cap) => cap === inode.link?.readCap);
    if (earlier.isEmpty && isUnchanged) change.isPatch = true;
    // An empty file must not replace what the grid has.
    if (earlier.isEmpty && !change.placed && !inode.link && change.replaces.length > 0)
      this.namespace.abandon(change);
    // The old mtime would tell rsync that the file is up to date.
    else this.namespace.setAttributes(inode, { mtime: wallClock() });
    this.ledger.commit();
  }

  async #firstLostEdit(inode: Inode, draft: Draft): Promise<Edit | undefined> {
    const damaged = await draft.firstDamagedEdit();
    const copy = inode.storedCopy;
    if (!damaged || !copy || damaged.number > copy.through || inode.draft !== draft) return damaged;
    inode.link = copy.link;
    inode.storedCopy = undefined;
    this.ledger.update(inode);
    this.ledger.discard(draft.rebase(copy.through, copy.size));
    return draft.firstDamagedEdit();
  }
}
