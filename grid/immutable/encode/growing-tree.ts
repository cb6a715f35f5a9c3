import { HASH_SIZE, leafNode, paddingLeaf, parentHash } from '../../crypto/hash-tree.js';

/** Bytes and the offset at which they belong. */
export interface Piece {
  readonly offset: number;
  readonly data: Buffer;
}

interface Row {
  /** The number of the first node in `untaken`. */
  first: number;
  untaken: Buffer[];
  /** A node that waits for its right sibling. */
  left: Buffer | undefined;
}

/** A hash tree that is built leaf by leaf and handed over in pieces, so that it is never whole in memory. */
export class GrowingTree {
  /** From the leaves up. */
  readonly #rows: Row[] = [];
  readonly #width: number;
  #leaves = 0;

  constructor(leafCount: number) {
    this.#width = leafNode(leafCount, 0) + 1;
    for (let width = this.#width; width >= 1; width /= 2) {
      this.#rows.push({ first: width - 1, untaken: [], left: undefined });
    }
  }

  get isComplete(): boolean {
    return this.#leaves === this.#width;
  }

  get root(): Buffer {
    const root = this.#rows.at(-1)?.left;
    if (!root) throw new Error(`the hash tree has ${this.#leaves} of its ${this.#width} leaves`);
    return root;
  }

  add(leaf: Buffer): void {
    this.#leaves++;
    let node = leaf;
    for (const row of this.#rows) {
      row.untaken.push(node);
      const { left } = row;
      row.left = left ? undefined : node;
      if (!left) return;
      node = parentHash(left, node);
    }
  }

  /** Adds up to `count` of the leaves that follow the last real one. */
  pad(count: number): void {
    for (let added = 0; added < count && !this.isComplete; added++) this.add(paddingLeaf(this.#leaves));
  }

  /** The nodes that are new since the last call, from each row that has at least `least` of them. */
  take(least: number): Piece[] {
    return this.#rows
      .filter((row) => row.untaken.length >= least)
      .map((row) => {
        const piece = { offset: row.first * HASH_SIZE, data: Buffer.concat(row.untaken) };
        row.first += row.untaken.length;
        row.untaken = [];
        return piece;
      });
  }
}
