import { HASH_SIZE, buildHashTree, treeNode } from '../../crypto/hash-tree.js';
import { segmentCount } from '../format/geometry.js';
import type { Geometry } from '../format/geometry.js';
import { packField, packHeader } from '../format/layout.js';
import type { ShareLayout } from '../format/layout.js';
import { packShareChain } from '../format/share-chain.js';
import { packUriExtension } from '../format/uri-extension.js';
import type { Batch } from './batches.js';
import { GrowingTree } from './growing-tree.js';
import type { Piece } from './growing-tree.js';
import type { CodedBatch } from './jobs.js';

/** A row of a hash tree is written out once it has this many new nodes. */
const NODES_PER_WRITE = 512;
/** Leaves of padding hashed in one turn of the event loop, over all trees. */
const PADDING_PER_TURN = 256;

/** Sorts pieces, and makes one of those that touch. */
function joinPieces(pieces: Piece[]): Piece[] {
  const runs: { offset: number; end: number; parts: Buffer[] }[] = [];
  for (const { offset, data } of pieces.sort((a, b) => a.offset - b.offset)) {
    const run = runs.at(-1);
    if (run?.end === offset) {
      run.parts.push(data);
      run.end += data.length;
    } else runs.push({ offset, end: offset + data.length, parts: [data] });
  }
  return runs.map(({ offset, parts }) => ({
    offset,
    data: parts.length === 1 && parts[0] ? parts[0] : Buffer.concat(parts),
  }));
}

/** Turns coded batches, given in order, into the bytes of shares. */
export class ShareAssembler {
  readonly #blockTrees: GrowingTree[];
  readonly #ciphertextTree: GrowingTree;
  /** In the order of a batch's hashes. */
  readonly #trees: GrowingTree[];
  #common: Piece[];
  #own = new Map<number, Piece[]>();

  constructor(
    private readonly geometry: Geometry,
    private readonly layout: ShareLayout,
  ) {
    const segments = segmentCount(geometry);
    this.#blockTrees = Array.from({ length: geometry.total }, () => new GrowingTree(segments));
    this.#ciphertextTree = new GrowingTree(segments);
    this.#trees = [...this.#blockTrees, this.#ciphertextTree];
    this.#common = [{ offset: 0, data: packHeader(geometry, layout) }];
  }

  get needsPadding(): boolean {
    return !this.#ciphertextTree.isComplete;
  }

  addBatch(batch: Batch, { blocks, hashes }: CodedBatch): void {
    const offset = this.layout.blocks + batch.offset / this.geometry.needed;
    for (const [share, data] of blocks) this.#add(share, { offset, data });
    for (let index = 0; index < hashes.length / HASH_SIZE; index++) {
      this.#trees[index % this.#trees.length]?.add(treeNode(hashes, index));
    }
    this.#collectNodes(NODES_PER_WRITE);
  }

  /** Does a little of the padding. Returns whether enough has gathered to be worth sending. */
  pad(): boolean {
    for (const tree of this.#trees) tree.pad(Math.ceil(PADDING_PER_TURN / this.#trees.length));
    return this.#collectNodes(NODES_PER_WRITE);
  }

  /** Adds all that remains of each share, and returns the URI extension. */
  finish(ciphertextHash: Buffer): Buffer {
    const { geometry, layout } = this;
    this.#collectNodes(1);
    const shareTree = buildHashTree(this.#blockTrees.map((tree) => tree.root));
    for (let share = 0; share < geometry.total; share++) {
      this.#add(share, { offset: layout.shareChain, data: packShareChain(shareTree, geometry.total, share) });
    }
    const roots = { ciphertextRoot: this.#ciphertextTree.root, shareRoot: treeNode(shareTree, 0) };
    const extension = packUriExtension({ geometry, ciphertextHash, ...roots });
    const data = Buffer.concat([packField(layout.version, extension.length), extension]);
    this.#common.push({ offset: layout.uriExtension, data });
    return extension;
  }

  /** What was added since the last call, in as few pieces as can be. */
  take(shares: readonly number[]): Map<number, Piece[]> {
    const [common, own] = [this.#common, this.#own];
    this.#common = [];
    this.#own = new Map();
    return new Map(shares.map((share) => [share, joinPieces([...common, ...(own.get(share) ?? [])])]));
  }

  #add(share: number, piece: Piece): void {
    this.#own.set(share, [...(this.#own.get(share) ?? []), piece]);
  }

  #collectNodes(least: number): boolean {
    const { unused, ciphertextTree, blockTree } = this.layout;
    this.#blockTrees.forEach((tree, share) => {
      for (const { offset, data } of tree.take(least)) this.#add(share, { offset: blockTree + offset, data });
    });
    const pieces = this.#ciphertextTree.take(least);
    for (const { offset, data } of pieces) {
      this.#common.push(
        { offset: unused + offset, data: Buffer.alloc(data.length) },
        { offset: ciphertextTree + offset, data },
      );
    }
    return pieces.length > 0;
  }
}
