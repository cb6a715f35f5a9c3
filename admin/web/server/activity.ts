import type { DirectoryCap, FileCap } from '../../../grid/caps/cap.js';
import type { Grid, GridFile } from '../../../grid/client/grid.js';
import type { DirectoryListing } from '../../../grid/directory/listing.js';
import { toBase32 } from '../../../grid/encoding/base32.js';

const RECENT_PER_TYPE = 20;

/** Tahoe-LAFS's words. The first two are for immutable files, the others for mutable files and directories. */
export type TransferType = 'upload' | 'download' | 'publish' | 'retrieve';

/** It holds no cap, name or error text, since anyone who reaches the gateway may see it. */
export interface Transfer {
  readonly type: TransferType;
  readonly startedAt: number;
  state: 'active' | 'finished' | 'failed';
  /** Absent until it is known. */
  storageIndex?: string | undefined;
  size: number;
  doneBytes: number;
}

/** Newest first. */
export interface Transfers {
  readonly active: readonly Transfer[];
  readonly recent: readonly Transfer[];
}

type Subject = FileCap | DirectoryCap;

function storageIndexOf(cap: Subject): string | undefined {
  const verifier = (cap.kind === 'directory' ? cap.file : cap).verifier();
  return verifier && toBase32(verifier.storageIndex);
}

function newTransfer(type: TransferType, size: number, cap?: Subject): Transfer {
  const storageIndex = cap && storageIndexOf(cap);
  return { type, size, storageIndex, startedAt: Date.now(), state: 'active', doneBytes: 0 };
}

/** What the node's grid client is doing, and has just done. */
export class Activity {
  /** With the number of calls under way for each. */
  readonly #active = new Map<Transfer, number>();
  readonly #recent = new Map<TransferType, Transfer[]>();

  list(): Transfers {
    const newestFirst = (transfers: Transfer[]): Transfer[] =>
      transfers.sort((one, other) => other.startedAt - one.startedAt);
    const ended = [...this.#recent.values()].flat().filter((transfer) => !this.#active.has(transfer));
    return { active: newestFirst([...this.#active.keys()]), recent: newestFirst(ended) };
  }

  /** The same grid, with each transfer through it recorded. */
  watch(grid: Grid): Grid {
    const stored = <Made extends Subject>(transfer: Transfer, work: Promise<Made>): Promise<Made> =>
      this.#during(transfer, work, (cap) => {
        transfer.storageIndex = storageIndexOf(cap);
        transfer.doneBytes = transfer.size;
      });
    const written = <Result>(cap: Subject, size: number, work: Promise<Result>): Promise<Result> => {
      const transfer = newTransfer('publish', size, cap);
      return this.#during(transfer, work, () => (transfer.doneBytes = size));
    };
    const listed = <Listing extends DirectoryListing>(transfer: Transfer, work: Promise<Listing>) =>
      this.#during(transfer, work, ({ cap, packed }) => {
        transfer.storageIndex ??= storageIndexOf(cap);
        transfer.size = transfer.doneBytes = packed.length;
      });

    return {
      ...grid,
      upload: (source, options) => {
        const transfer = newTransfer('upload', source.size);
        const onProgress = (bytes: number): void => {
          transfer.doneBytes = bytes;
          options?.onProgress?.(bytes);
        };
        return stored(transfer, grid.upload(source, { ...options, onProgress }));
      },
      openImmutable: (cap, options) => this.#opened('download', cap, grid.openImmutable(cap, options)),
      openMutable: (cap, options) => this.#opened('retrieve', cap, grid.openMutable(cap, options)),
      createMutable: (format, source, options) =>
        stored(newTransfer('publish', source.size), grid.createMutable(format, source, options)),
      overwriteMutable: (cap, source, options) =>
        written(cap, source.size, grid.overwriteMutable(cap, source, options)),
      updateMutable: (cap, offset, source, options) =>
        written(cap, source.size, grid.updateMutable(cap, offset, source, options)),
      createDirectory: (...args) => listed(newTransfer('publish', 0), grid.createDirectory(...args)),
      readDirectory: (cap, options) =>
        listed(newTransfer('retrieve', 0, cap), grid.readDirectory(cap, options)),
      modifyDirectory: (cap, ...rest) =>
        listed(newTransfer('publish', 0, cap), grid.modifyDirectory(cap, ...rest)),
    };
  }

  /** A file is never closed, so it counts as active while it is being opened or read. */
  async #opened<File extends GridFile>(
    type: TransferType,
    cap: FileCap,
    opening: Promise<File>,
  ): Promise<File> {
    if (cap.kind === 'literal') return opening;
    const transfer = newTransfer(type, 'size' in cap ? cap.size : 0, cap);
    const file = await this.#during(transfer, opening, ({ size }) => (transfer.size = size));
    const read: GridFile['read'] = (...args) =>
      this.#during(transfer, file.read(...args), ({ length }) => (transfer.doneBytes += length));
    const { size, segmentSize } = file;
    return { ...('version' in file && { version: file.version }), size, segmentSize, read } as File;
  }

  async #during<Result>(
    transfer: Transfer,
    work: Promise<Result>,
    onSuccess: (result: Result) => unknown,
  ): Promise<Result> {
    this.#active.set(transfer, (this.#active.get(transfer) ?? 0) + 1);
    transfer.state = 'active';
    let outcome: Transfer['state'] = 'failed';
    try {
      const result = await work;
      onSuccess(result);
      outcome = 'finished';
      return result;
    } finally {
      const others = (this.#active.get(transfer) ?? 1) - 1;
      if (others > 0) this.#active.set(transfer, others);
      else this.#end(transfer, outcome);
    }
  }

  #end(transfer: Transfer, outcome: Transfer['state']): void {
    transfer.state = outcome;
    this.#active.delete(transfer);
    const recent = this.#recent.get(transfer.type) ?? [];
    if (!recent.includes(transfer))
      this.#recent.set(transfer.type, [transfer, ...recent].slice(0, RECENT_PER_TYPE));
  }
}
