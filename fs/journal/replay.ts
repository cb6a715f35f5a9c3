import { parseCap } from '../../grid/caps/parse.js';
import { FormatError } from '../../grid/errors.js';
import { Draft } from '../spool/draft.js';
import type { Operation } from '../spool/draft.js';
import type { SpoolFile } from '../spool/spool-file.js';
import type { Spool } from '../spool/spool.js';
import { Change } from '../tree/change.js';
import { Folder } from '../tree/folder.js';
import type { Folders } from '../tree/folders.js';
import { Inode } from '../tree/inode.js';
import type { Recorded } from './recorder.js';
import { decodeAttributes } from './records.js';
import type {
  ChangeRecord,
  EditRecord,
  FolderRecord,
  InodeRecord,
  JournalRecord,
  OperationRecord,
} from './records.js';

function required<Value>(value: Value | undefined, what: string): Value {
  if (value !== undefined) return value;
  throw new FormatError(`the journal names ${what} that it does not describe; move private/spool aside`);
}

/** Rebuilds the pending changes, and all that they hang on, from the last record of each. */
export class Replay {
  readonly changes: Change[];
  readonly roots: Inode[];
  readonly ids = new Map<Recorded, number>();
  nextId = 1;
  readonly #inodeRecords = new Map<number, InodeRecord>();
  readonly #folderRecords = new Map<number, FolderRecord>();
  readonly #editRecords = new Map<number, Map<number, EditRecord>>();
  readonly #changeRecords = new Map<string, ChangeRecord>();
  readonly #inodes = new Map<number, Inode>();
  readonly #folders = new Map<number, Folder>();
  readonly #files = new Map<number, SpoolFile>();

  constructor(
    records: Iterable<JournalRecord>,
    private readonly spool: Spool,
    private readonly folders: Folders,
  ) {
    for (const record of records) this.#index(record);
    this.changes = Array.from(this.#changeRecords.values(), (record) => this.#change(record));
    this.roots = [...this.#inodeRecords.values()]
      .filter((record) => record.parent === undefined)
      .map((record) => this.#inode(record.id));
    // Inodes that only lead to a change have none themselves. The next lookup checks them against the grid.
    for (const inode of this.#inodes.values()) {
      if (inode.state !== 'linked' || !inode.parent) continue;
      if (inode.change || !(inode.parent.changes.has(inode.name) || inode.parent.inodes.get(inode.name))) {
        inode.parent.inodes.set(inode.name, inode);
      } else inode.state = 'superseded';
    }
  }

  #index(record: JournalRecord): void {
    const id = 'id' in record ? record.id : 'draft' in record ? record.draft : record.folder;
    this.nextId = Math.max(this.nextId, id + 1);
    switch (record.type) {
      case 'inode':
        this.#inodeRecords.set(id, record);
        break;
      case 'folder':
        this.#folderRecords.set(id, record);
        break;
      case 'edit':
        this.#editRecords.set(
          id,
          (this.#editRecords.get(id) ?? new Map<number, EditRecord>()).set(record.number, record),
        );
        break;
      case 'change':
        this.#changeRecords.set(`${id}/${record.name}`, record);
        break;
      case 'done':
        this.#changeRecords.delete(`${id}/${record.name}`);
    }
  }

  #change(record: ChangeRecord): Change {
    const change = new Change(this.#folder(record.folder), record.name, 0);
    change.inode = record.inode === undefined ? undefined : this.#inode(record.inode);
    change.replaces = [...record.replaces];
    change.attributes = new Set(record.attributes);
    change.isPatch = record.isPatch;
    change.placed = record.placed;
    change.keep = record.keep;
    change.displaced = record.displaced.map((id) => this.#inode(id));
    change.folder.changes.set(change.name, change);
    if (change.inode && record.inode !== undefined) this.#restoreDraft(change.inode, record.inode);
    return change;
  }

  #folder(id: number): Folder {
    const known = this.#folders.get(id);
    if (known) return known;
    const record = required(this.#folderRecords.get(id), 'a directory');
    const cap = record.cap === undefined ? undefined : parseCap(record.cap);
    const folder = cap?.kind === 'directory' ? this.folders.for(cap, id) : new Folder(undefined, String(id));
    this.#folders.set(id, folder);
    // One cap can have had several ids. Pending changes come first, and they use the one to go on with.
    if (!this.ids.has(folder)) this.ids.set(folder, id);
    if (record.owner !== undefined) folder.owner ??= this.#inode(record.owner);
    return folder;
  }

  #inode(id: number): Inode {
    const known = this.#inodes.get(id);
    if (known) return known;
    const record = required(this.#inodeRecords.get(id), 'a file');
    const inode = new Inode(undefined, record.name, decodeAttributes(record.attributes));
    this.#inodes.set(id, inode);
    this.ids.set(inode, id);
    inode.state = record.state;
    inode.metadata = record.metadata;
    inode.link = record.link;
    inode.seenVersion = record.seenVersion;
    inode.parent = record.parent === undefined ? undefined : this.#folder(record.parent);
    inode.folder = record.folder === undefined ? undefined : this.#folder(record.folder);
    return inode;
  }

  #restoreDraft(inode: Inode, id: number): void {
    const { draft, storedCopy, attempts, basedOn } = required(this.#inodeRecords.get(id), 'a file');
    if (!draft) return;
    const edits = [...(this.#editRecords.get(draft.id)?.values() ?? [])]
      .filter((edit) => edit.number >= draft.firstEdit)
      .map(({ number, operations }) => ({
        number,
        operations: operations.map((step) => this.#operation(step)),
      }));
    inode.draft = new Draft(this.spool, inode.linkedSize ?? 0, edits);
    inode.storedCopy = storedCopy;
    inode.attempts = attempts;
    inode.basedOn = basedOn;
    this.ids.set(inode.draft, draft.id);
  }

  #operation(record: OperationRecord): Operation {
    if (record.length === 1) return { truncate: record[0] };
    const [offset, length, fileId, position, checksum] = record;
    const file = this.#files.get(fileId) ?? this.spool.claim(fileId);
    this.#files.set(fileId, file);
    return { offset, length, file, position, checksum };
  }
}
