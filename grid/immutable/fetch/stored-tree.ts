import { LRUCache } from 'lru-cache';
import { HASH_SIZE, leafNode, proofNodes, treeNode, treeNodeCount } from '../../crypto/hash-tree.js';
import type { ByteRange } from '../../storage/server.js';
import { SharedWork } from '../../tasks/shared-work.js';

/** 4 KiB. Pages count nodes from 1, so that siblings share one and the first holds the top seven rows. */
const PAGE_NODES = 128;
/** More than the path to any leaf crosses. */
const PAGES_KEPT = 64;

const pageOf = (node: number): number => Math.floor((node + 1) / PAGE_NODES);
const firstNodeOf = (page: number): number => Math.max(0, page * PAGE_NODES - 1);

/** A hash tree in a share, fetched a page at a time. Nothing in it is verified. */
export class StoredTree {
  readonly #pages = new LRUCache<number, Buffer>({ max: PAGES_KEPT });
  readonly #fetches: SharedWork<number, Buffer>;

  /** `read` takes ranges from the start of the tree. */
  constructor(
    private readonly leafCount: number,
    read: (range: ByteRange, signal: AbortSignal) => Promise<Buffer>,
  ) {
    this.#fetches = new SharedWork(async (page, signal) => {
      const first = firstNodeOf(page);
      const end = Math.min(firstNodeOf(page + 1), treeNodeCount(leafCount));
      const nodes = await read({ offset: first * HASH_SIZE, length: (end - first) * HASH_SIZE }, signal);
      this.#pages.set(page, nodes);
      return nodes;
    });
  }

  /** A leaf and the nodes that tie it to the root, by node number. */
  async path(leaf: number, signal: AbortSignal): Promise<Map<number, Buffer>> {
    const nodes = [leafNode(this.leafCount, leaf), ...proofNodes(this.leafCount, leaf)];
    const entries = nodes.map(async (node) => {
      const page = pageOf(node);
      const hashes = this.#pages.get(page) ?? (await this.#fetches.get(page, signal));
      return [node, treeNode(hashes, node - firstNodeOf(page))] as const;
    });
    return new Map(await Promise.all(entries));
  }
}
