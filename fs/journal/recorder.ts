import type { Draft, Edit } from '../spool/draft.js';
import type { Change } from '../tree/change.js';
import { Folder } from '../tree/folder.js';
import { Inode } from '../tree/inode.js';
import { encodeAttributes } from './records.js';
import type { JournalRecord } from './records.js';

export type Recorded = Inode | Folder | Draft;

/** Turns things into records, adding those of all that they name and that the journal does not have yet. */
export class Recorder {
  readonly #ids = new WeakMap<Recorded, number>();
  #inJournal = new WeakSet<Recorded>();
  readonly #wanted = new Set<Recorded>();
  #records: JournalRecord[] = [];

  constructor(
    restored: ReadonlyMap<Recorded, number>,
    private nextId: number,
  ) {
    for (const [thing, id] of restored) {
      this.#ids.set(thing, id);
      this.#inJournal.add(thing);
    }
  }

  /** For a journal that starts afresh. */
  forgetAll(): void {
    this.#inJournal = new WeakSet();
  }

  add(thing: Inode | Folder): void {
    this.#wanted.add(thing);
  }

  /** Adds a thing only if the journal has an older record of it. */
  update(thing: Inode | Folder): void {
    if (this.#inJournal.has(thing)) this.#wanted.add(thing);
  }

  addEdit(draft: Draft, edit: Edit): void {
    if (this.#inJournal.has(draft)) this.#recordEdit(draft, edit);
  }

  addChange(folder: Folder, name: string, change: Change | undefined): void {
    if (!change) {
      this.#records.push({ type: 'done', folder: this.#idOf(folder), name });
      return;
    }
    if (change.inode) this.add(change.inode);
    this.#records.push({
      type: 'change',
      folder: this.#refer(folder),
      name,
      inode: change.inode && this.#refer(change.inode),
      replaces: [...change.replaces],
      attributes: [...change.attributes],
      isPatch: change.isPatch,
      placed: change.placed,
      keep: change.keep,
      displaced: change.displaced.map((inode) => this.#refer(inode)),
    });
  }

  take(): JournalRecord[] {
    // The set grows while it is walked, until nothing is named that has no record.
    for (const thing of this.#wanted) {
      this.#inJournal.add(thing);
      if (thing instanceof Inode) this.#recordInode(thing);
      else if (thing instanceof Folder) this.#recordFolder(thing);
      else for (const edit of thing.edits) this.#recordEdit(thing, edit);
    }
    this.#wanted.clear();
    const records = this.#records;
    this.#records = [];
    return records;
  }

  #idOf(thing: Recorded): number {
    const id = this.#ids.get(thing) ?? this.nextId++;
    this.#ids.set(thing, id);
    return id;
  }

  #refer(thing: Recorded): number {
    if (!this.#inJournal.has(thing)) this.#wanted.add(thing);
    return this.#idOf(thing);
  }

  #recordInode(inode: Inode): void {
    const draft = inode.state === 'linked' ? inode.draft : undefined;
    const firstEdit = draft?.edits[0]?.number;
    this.#records.push({
      type: 'inode',
      id: this.#idOf(inode),
      parent: inode.parent && this.#refer(inode.parent),
      name: inode.name,
      state: inode.state,
      attributes: encodeAttributes(inode.attributes),
      metadata: inode.metadata,
      link: inode.link,
      folder: inode.folder && this.#refer(inode.folder),
      draft: draft && firstEdit !== undefined ? { id: this.#refer(draft), firstEdit } : undefined,
      storedCopy: inode.storedCopy,
      attempts: inode.attempts,
      basedOn: inode.basedOn,
      seenVersion: inode.seenVersion,
    });
  }

  #recordFolder(folder: Folder): void {
    this.#records.push({
      type: 'folder',
      id: this.#idOf(folder),
      cap: folder.cap?.reveal(),
      owner: folder.owner && this.#refer(folder.owner),
    });
  }

  #recordEdit(draft: Draft, edit: Edit): void {
    this.#records.push({
      type: 'edit',
      draft: this.#idOf(draft),
      number: edit.number,
      operations: edit.operations.map((step) =>
        'file' in step
          ? [step.offset, step.length, step.file.id, step.position, step.checksum]
          : [step.truncate],
      ),
    });
  }
}
