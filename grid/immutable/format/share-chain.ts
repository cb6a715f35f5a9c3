import { HASH_SIZE, leafNode, proofNodes, treeNode } from '../../crypto/hash-tree.js';

// The nodes of the share hash tree that tie one share to the root: a 16-bit node number and a hash for each.

export const CHAIN_ENTRY_SIZE = 2 + HASH_SIZE;

export function shareChainSize(total: number): number {
  return (proofNodes(total, 0).length + 1) * CHAIN_ENTRY_SIZE;
}

/** Slots of a CPython set, in the order in which it tries them for a small integer. */
function* probes(value: number, slots: number): Generator<number, never> {
  for (let slot = value % slots, rest = value >> 5; ; slot = (slot * 5 + 1 + rest) % slots, rest >>= 5) {
    const neighbours = slot + 9 < slots ? 9 : 0;
    for (let step = 0; step <= neighbours; step++) yield slot + step;
  }
}

function tableOrder(values: readonly number[], slots: number): number[] {
  const table = new Array<number | undefined>(slots);
  for (const value of values) {
    for (const slot of probes(value, slots)) {
      if (table[slot] !== undefined) continue;
      table[slot] = value;
      break;
    }
  }
  return table.filter((value) => value !== undefined);
}

/**
 * Readers take any order. Tahoe-LAFS writes that of a Python set, whose 8 slots become 32 at the fifth
 * member; following it makes the shares of the two programs the same byte for byte.
 */
function chainNodes(total: number, share: number): number[] {
  const nodes = [...proofNodes(total, share), leafNode(total, share)];
  const first = tableOrder(nodes.slice(0, 5), 8);
  return nodes.length < 5 ? first : tableOrder([...first, ...nodes.slice(5)], 32);
}

export function packShareChain(shareTree: Buffer, total: number, share: number): Buffer {
  return Buffer.concat(
    chainNodes(total, share).flatMap((node) => [
      Buffer.of(node >> 8, node & 0xff),
      treeNode(shareTree, node),
    ]),
  );
}

export function parseShareChain(chain: Buffer): Map<number, Buffer> {
  const nodes = new Map<number, Buffer>();
  for (let at = 0; at + CHAIN_ENTRY_SIZE <= chain.length; at += CHAIN_ENTRY_SIZE) {
    nodes.set(chain.readUInt16BE(at), chain.subarray(at + 2, at + CHAIN_ENTRY_SIZE));
  }
  return nodes;
}
