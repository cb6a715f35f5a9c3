import { HASH_SIZE, leafNode, treeNode } from '../../crypto/hash-tree.js';
import { GrowingTree } from '../../immutable/encode/growing-tree.js';
import type { ByteRange } from '../../storage/server.js';

export const NODES_PER_READ = 512;

/** Builds a hash tree from its leaves, and compares every node with the tree that a share stores. */
export class TreeAudit {
  matches = true;
  firstWrongLeaf: number | undefined;
  readonly #tree: GrowingTree;

  /** `read` takes ranges from the start of the stored tree. */
  constructor(
    private readonly leafCount: number,
    private readonly read: (range: ByteRange) => Promise<Buffer>,
  ) {
    this.#tree = new GrowingTree(leafCount);
  }

  /** Takes the next leaves, end to end. */
  add(leaves: Buffer): Promise<void> {
    for (let leaf = 0; leaf < leaves.length / HASH_SIZE; leaf++) this.#tree.add(treeNode(leaves, leaf));
    return this.#compare(NODES_PER_READ);
  }

  /** Returns the root that the leaves lead to. */
  async finish(): Promise<Buffer> {
    while (!this.#tree.isComplete) {
      this.#tree.pad(NODES_PER_READ);
      await this.#compare(NODES_PER_READ);
    }
    await this.#compare(1);
    return this.#tree.root;
  }

  async #compare(least: number): Promise<void> {
    const comparisons = this.#tree.take(least).map(async ({ offset, data }) => {
      const stored = await this.read({ offset, length: data.length });
      if (stored.equals(data)) return;
      this.matches = false;
      const node = Math.floor((offset + data.findIndex((byte, at) => byte !== stored[at])) / HASH_SIZE);
      const leaf = node - leafNode(this.leafCount, 0);
      if (leaf >= 0) this.firstWrongLeaf = Math.min(leaf, this.firstWrongLeaf ?? leaf);
    });
    await Promise.all(comparisons);
  }
}
