import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { buildHashTree, proofNodes, treeNode, verifyLeaf } from '#grid/crypto/hash-tree.js';
import { seededBytes } from '../../support/random.js';

test('a proof verifies its own leaf, and fails when anything about it changes', () => {
  const property = fc.property(fc.integer({ min: 1, max: 70 }), fc.nat(), (count, pick) => {
    const leaves = Array.from({ length: count }, (_, leaf) => seededBytes(32, leaf));
    const tree = buildHashTree(leaves);
    const [root, leaf, other] = [treeNode(tree, 0), pick % count, seededBytes(32, 'other')];
    const proof = new Map(proofNodes(count, leaf).map((node) => [node, treeNode(tree, node)]));
    assert.ok(verifyLeaf(root, count, leaf, leaves[leaf], proof));
    assert.ok(!verifyLeaf(root, count, leaf, other, proof));
    assert.ok(!verifyLeaf(other, count, leaf, leaves[leaf], proof));
    for (const place of [-1, leaf + 1, count])
      assert.ok(!verifyLeaf(root, count, place, leaves[leaf], proof));
    for (const node of proof.keys()) {
      for (const hash of [other, undefined]) {
        assert.ok(!verifyLeaf(root, count, leaf, leaves[leaf], new Map(proof).set(node, hash)));
      }
    }
  });
  fc.assert(property, { seed: 1 });
});
