import { taggedHash, taggedPairHash } from './tagged-hash.js';

// A tree is its nodes end to end, as shares store it: node 0 is the root, the children of node i are 2i + 1
// and 2i + 2, and the leaves are padded to a power of two.

export const HASH_SIZE = 32;

/** A leaf of a block hash tree, in immutable and mutable shares alike. */
export function blockHash(block: Uint8Array): Buffer {
  return taggedHash('allmydata_encoded_subshare_v1', block);
}

export function parentHash(left: Uint8Array, right: Uint8Array): Buffer {
  return taggedPairHash('Merkle tree internal node', left, right);
}

export function paddingLeaf(leaf: number): Buffer {
  return taggedHash('Merkle tree empty leaf', String(leaf));
}

/** The number of the node that holds a leaf. */
export function leafNode(leafCount: number, leaf: number): number {
  let width = 1;
  while (width < leafCount) width *= 2;
  return width - 1 + leaf;
}

export function treeNodeCount(leafCount: number): number {
  return 2 * leafNode(leafCount, 0) + 1;
}

export function treeNode(tree: Buffer, node: number): Buffer {
  return tree.subarray(node * HASH_SIZE, (node + 1) * HASH_SIZE);
}

/** Builds the tree over leaves, given as a list or end to end. */
export function buildHashTree(leaves: Buffer | readonly Uint8Array[]): Buffer {
  const row = Buffer.isBuffer(leaves) ? leaves : Buffer.concat(leaves);
  const leafCount = row.length / HASH_SIZE;
  const first = leafNode(leafCount, 0);
  const tree = Buffer.alloc(treeNodeCount(leafCount) * HASH_SIZE);
  tree.set(row, first * HASH_SIZE);
  for (let leaf = leafCount; leaf <= first; leaf++) {
    tree.set(paddingLeaf(leaf), (first + leaf) * HASH_SIZE);
  }
  for (let node = first - 1; node >= 0; node--) {
    tree.set(parentHash(treeNode(tree, 2 * node + 1), treeNode(tree, 2 * node + 2)), node * HASH_SIZE);
  }
  return tree;
}

/** The nodes that tie a leaf to the root: its sibling, its parent's sibling, and so on up. */
export function proofNodes(leafCount: number, leaf: number): number[] {
  const siblings = [];
  for (let node = leafNode(leafCount, leaf); node > 0; node = Math.floor((node - 1) / 2)) {
    siblings.push(node % 2 === 1 ? node + 1 : node - 1);
  }
  return siblings;
}

/** Untrusted nodes by number. A Map will do. */
export interface TreeNodes {
  get(node: number): Uint8Array | undefined;
}

/** The root that a leaf's hash and its `proofNodes` lead to, or nothing if one of them is missing. */
export function impliedRoot(
  leafCount: number,
  leaf: number,
  leafHash: Buffer,
  nodes: TreeNodes,
): Buffer | undefined {
  if (!(leaf >= 0 && leaf < leafCount)) return undefined;
  let hash = leafHash;
  for (const node of proofNodes(leafCount, leaf)) {
    const sibling = nodes.get(node);
    if (!sibling) return undefined;
    hash = node % 2 === 1 ? parentHash(sibling, hash) : parentHash(hash, sibling);
  }
  return hash;
}

/** Whether the tree with this root has `leafHash` at `leaf`. */
export function verifyLeaf(
  root: Uint8Array,
  leafCount: number,
  leaf: number,
  leafHash: Buffer,
  nodes: TreeNodes,
): boolean {
  return impliedRoot(leafCount, leaf, leafHash, nodes)?.equals(root) ?? false;
}
