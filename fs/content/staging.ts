import pLimit from 'p-limit';
import type { LimitFunction } from 'p-limit';
import type { MutableWriteCap } from '../../grid/caps/cap.js';
import { ReadAhead } from '../cache/read-ahead.js';
import { FsError, diskError } from '../core/errors.js';
import type { AttributeChange, Stats } from '../core/filesystem.js';
import type { Parts } from '../core/parts.js';
import { Draft } from '../spool/draft.js';
import { wallClock } from '../tree/clock.js';
import type { Inode } from '../tree/inode.js';
import { checkSize } from './editor.js';
import type { StagedEdits } from './editor.js';

const COPIED_BYTES = 1 << 20;

/** A handle that is open for writing. */
export interface Writer {
  readonly inode: Inode;
  /** Edits from here on destroy nothing that the writer found, so they need no stage. */
  readonly sizeAtOpen: number;
  /** Its edits were on a stage that was dropped. */
  hasLostEdits: boolean;
}

interface Stage extends StagedEdits {
  times: StagedEdits['times'];
  readonly writers: Set<Writer>;
}

/**
 * The overwrites that one client has begun, each in a draft that lies over its file. The journal never hears
 * of such a draft, so after a crash its spool files are leftovers and the file is as it was.
 */
export class Staging {
  readonly #stages = new Map<Inode, Stage>();
  readonly #turns = new WeakMap<Inode, LimitFunction>();

  constructor(private readonly parts: Parts) {}

  /** Undefined when nothing is staged. */
  stats(inode: Inode): (Pick<Stats, 'size'> & StagedEdits['times']) | undefined {
    const stage = this.#stages.get(inode);
    return stage && { size: stage.draft.layout.size, ...stage.times };
  }

  read(inode: Inode, target: Uint8Array, offset: number, ahead: ReadAhead): Promise<number> {
    const { reader } = this.parts;
    const layout = this.#stages.get(inode)?.draft.layout;
    if (layout) return reader.readOver(inode, layout, target, offset, ahead);
    return reader.read(inode, target, offset, ahead);
  }

  async write(writer: Writer, data: Uint8Array, offset: number | 'end'): Promise<void> {
    if (data.length === 0) return;
    await this.#inTurn(writer.inode, async () => {
      const stage = await this.#stageFor(writer, offset === 'end' ? Infinity : offset);
      if (!stage) return this.parts.editor.write(writer.inode, data, offset);
      const start = offset === 'end' ? stage.draft.layout.size : offset;
      checkSize(start);
      checkSize(start + data.length);
      await this.parts.pressure.makeRoom(data.length);
      await stage.draft.write(data, start);
      touch(stage);
    });
  }

  async truncate(writer: Writer, size: number): Promise<void> {
    checkSize(size);
    await this.#inTurn(writer.inode, async () => {
      const stage = await this.#stageFor(writer, size);
      if (stage) cut(stage, size);
      else await this.parts.editor.truncate(writer.inode, size);
    });
  }

  /** For a truncation by name, which must not end an overwrite that is under way. */
  async truncateIfStaged(inode: Inode, size: number): Promise<boolean> {
    checkSize(size);
    return this.#inTurn(inode, () => {
      const stage = this.#stages.get(inode);
      if (stage) cut(stage, size);
      return stage !== undefined;
    });
  }

  /** Old content with the new time would tell rsync that it is up to date. Returns the rest of the change. */
  holdBackTimes(inode: Inode, change: AttributeChange): AttributeChange {
    const stage = this.#stages.get(inode);
    if (!stage) return change;
    const { atime, mtime = stage.times.mtime, ...others } = change;
    stage.times = { ...stage.times, mtime, ...(atime === undefined ? {} : { atime }) };
    return others;
  }

  /** Commits the stage that this writer has added to. */
  flush(writer: Writer): Promise<void> {
    return this.#inTurn(writer.inode, async () => {
      checkNothingLost(writer);
      if (this.#stages.get(writer.inode)?.writers.has(writer)) await this.#commit(writer.inode);
    });
  }

  commit(inode: Inode): Promise<void> {
    return this.#inTurn(inode, () => this.#commit(inode));
  }

  /** Drops the stage that this writer has added to. */
  drop(writer: Writer): Promise<void> {
    return this.#inTurn(writer.inode, () => {
      if (this.#stages.get(writer.inode)?.writers.has(writer)) this.#end(writer.inode, true);
    });
  }

  /** Drops a stage that newer content has made pointless. */
  forget(inode: Inode): Promise<void> {
    return this.#inTurn(inode, () => this.#end(inode, false));
  }

  /** Undefined when an edit from this offset on can go straight to the file. */
  async #stageFor(writer: Writer, offset: number): Promise<Stage | undefined> {
    const { inode } = writer;
    checkNothingLost(writer);
    let stage = this.#stages.get(inode);
    if (!stage) {
      const size = await this.parts.reader.size(inode, Infinity);
      if (inode.parent && offset >= Math.min(size, writer.sizeAtOpen)) return undefined;
      stage = {
        draft: new Draft(this.parts.spool, size),
        times: { mtime: wallClock() },
        basedOn: inode.mutableCap && !inode.draft ? inode.seenVersion : undefined,
        writers: new Set(),
      };
      this.#stages.set(inode, stage);
    }
    stage.writers.add(writer);
    return stage;
  }

  async #commit(inode: Inode): Promise<void> {
    const stage = this.#stages.get(inode);
    if (!stage) return;
    const cap = inode.mutableCap;
    try {
      if (!inode.parent && cap?.kind === 'mutable-write') await this.#publish(inode, cap, stage);
      else await this.parts.editor.apply(inode, stage);
    } catch (error) {
      this.#end(inode, true);
      throw error;
    }
    this.#end(inode, false);
  }

  /** A file that was opened by its cap is in no directory where a change could wait, so it is stored now. */
  async #publish(inode: Inode, cap: MutableWriteCap, { draft, basedOn, times }: Stage): Promise<void> {
    const { grid, reader, blocks, files, pressure, namespace, ledger } = this.parts;
    // The old version leaves the grid as the new one is written, so what stays of it is copied first.
    for (const { from, offset, length } of draft.layout.pieces(0, Infinity)) {
      for (let done = 0; from === 'base' && done < length; done += COPIED_BYTES) {
        const block = Buffer.alloc(Math.min(COPIED_BYTES, length - done));
        await pressure.makeRoom(block.length);
        await reader.read(inode, block, offset + done);
        await draft.write(block, offset + done);
      }
    }
    const source = reader.source(draft.freeze(), undefined, new ReadAhead(blocks));
    const version = await grid.overwriteMutable(cap, source, { expect: basedOn });
    files.note(cap, { size: source.size, version });
    namespace.setAttributes(inode, times);
    ledger.commit();
  }

  #end(inode: Inode, isLoss: boolean): void {
    const stage = this.#stages.get(inode);
    if (!stage) return;
    this.#stages.delete(inode);
    for (const writer of stage.writers) writer.hasLostEdits ||= isLoss;
    stage.draft.idle();
    this.parts.ledger.discard(stage.draft.files);
  }

  #inTurn<Result>(inode: Inode, work: () => Result | Promise<Result>): Promise<Result> {
    let turn = this.#turns.get(inode);
    if (!turn) this.#turns.set(inode, (turn = pLimit(1)));
    return turn(work).catch((error: unknown) => {
      throw diskError(error);
    });
  }
}

function touch(stage: Stage): void {
  stage.times = { ...stage.times, mtime: wallClock() };
}

function cut(stage: Stage, size: number): void {
  stage.draft.truncate(size);
  touch(stage);
}

function checkNothingLost({ hasLostEdits }: Writer): void {
  if (hasLostEdits) throw new FsError('EIO', 'an overwrite of this file failed, so it keeps its old content');
}
