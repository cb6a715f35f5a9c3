import type { ByteRange } from '../server.js';

/** The parts of a share that have not arrived yet, in order. */
export class MissingRanges {
  #gaps: readonly ByteRange[];
  #bytes: number;

  constructor(size: number) {
    this.#gaps = [{ offset: 0, length: size }];
    this.#bytes = size;
  }

  get gaps(): readonly ByteRange[] {
    return this.#gaps;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** The parts of the range that have arrived before. */
  present({ offset, length }: ByteRange): ByteRange[] {
    const end = offset + length;
    const found = [];
    let at = offset;
    for (const gap of this.#gaps) {
      if (gap.offset >= end) break;
      if (gap.offset > at) found.push({ offset: at, length: gap.offset - at });
      at = Math.max(at, gap.offset + gap.length);
    }
    if (at < end) found.push({ offset: at, length: end - at });
    return found;
  }

  fill({ offset, length }: ByteRange): void {
    if (length === 0) return;
    const end = offset + length;
    this.#gaps = this.#gaps.flatMap((gap) => {
      const gapEnd = gap.offset + gap.length;
      if (gapEnd <= offset || gap.offset >= end) return gap;
      const before = { offset: gap.offset, length: offset - gap.offset };
      return [before, { offset: end, length: gapEnd - end }].filter((part) => part.length > 0);
    });
    this.#bytes = this.#gaps.reduce((sum, gap) => sum + gap.length, 0);
  }
}
