import type { SpoolFile } from './spool-file.js';

/** `length` bytes of a file, from `offset`, that lie at `position` in a spool file. */
export interface Extent {
  readonly offset: number;
  readonly length: number;
  readonly file: SpoolFile;
  readonly position: number;
}

export type Piece =
  | ({ readonly from: 'spool' } & Extent)
  | { readonly from: 'base' | 'zeros'; readonly offset: number; readonly length: number };

function endOf(extent: Extent): number {
  return extent.offset + extent.length;
}

function cut(extent: Extent, start: number, end: number): Extent {
  const offset = Math.max(start, extent.offset);
  const length = Math.min(end, endOf(extent)) - offset;
  return { offset, length, file: extent.file, position: extent.position + offset - extent.offset };
}

export function continues(first: Extent, second: Extent): boolean {
  return (
    first.file === second.file &&
    endOf(first) === second.offset &&
    first.position + first.length === second.position
  );
}

/** Where each byte of an edited file is: in the spool, in the stored file that was edited, or nowhere. */
export class Layout {
  /** In order, and without overlaps. */
  #extents: Extent[] = [];
  #size: number;
  /** Bytes of the base from here on were cut off. */
  #baseEnd: number;

  constructor(baseSize: number) {
    this.#size = this.#baseEnd = baseSize;
  }

  get size(): number {
    return this.#size;
  }

  get baseEnd(): number {
    return this.#baseEnd;
  }

  copy(): Layout {
    const copy = new Layout(this.#baseEnd);
    copy.#size = this.#size;
    copy.#extents = [...this.#extents];
    return copy;
  }

  write(extent: Extent): void {
    const end = endOf(extent);
    const [first, last] = this.#overlapping(extent.offset, end);
    const head = first < last ? this.#extents[first] : undefined;
    const tail = first < last ? this.#extents[last - 1] : undefined;
    const previous = this.#extents[first - 1];
    this.#size = Math.max(this.#size, end);
    if (!head && previous && continues(previous, extent)) {
      this.#extents[first - 1] = { ...previous, length: previous.length + extent.length };
      return;
    }
    const replacement = [cut(extent, extent.offset, end)];
    if (head && head.offset < extent.offset) replacement.unshift(cut(head, 0, extent.offset));
    if (tail && endOf(tail) > end) replacement.push(cut(tail, end, Infinity));
    this.#extents.splice(first, last - first, ...replacement);
  }

  truncate(size: number): void {
    const [straddling] = this.#extents.splice(this.#firstEndingAfter(size));
    if (straddling && straddling.offset < size) this.#extents.push(cut(straddling, 0, size));
    this.#size = size;
    this.#baseEnd = Math.min(this.#baseEnd, size);
  }

  /** Covers the range, cut at the end of the file. */
  pieces(offset: number, length: number): Piece[] {
    const end = Math.min(offset + length, this.#size);
    const pieces: Piece[] = [];
    let at = offset;
    const fillTo = (limit: number, from: 'base' | 'zeros'): void => {
      if (limit > at) pieces.push({ from, offset: at, length: limit - at });
      at = Math.max(at, limit);
    };
    const fillGapTo = (limit: number): void => {
      fillTo(Math.min(limit, this.#baseEnd), 'base');
      fillTo(limit, 'zeros');
    };
    if (end <= offset) return pieces;
    for (const extent of this.#extents.slice(...this.#overlapping(offset, end))) {
      const part = cut(extent, offset, end);
      fillGapTo(part.offset);
      pieces.push({ from: 'spool', ...part });
      at = endOf(part);
    }
    fillGapTo(end);
    return pieces;
  }

  #overlapping(start: number, end: number): [first: number, afterLast: number] {
    const first = this.#firstEndingAfter(start);
    let last = first;
    while ((this.#extents[last]?.offset ?? Infinity) < end) last++;
    return [first, last];
  }

  #firstEndingAfter(offset: number): number {
    let low = 0;
    let high = this.#extents.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      const extent = this.#extents[middle];
      if (extent && endOf(extent) > offset) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}
