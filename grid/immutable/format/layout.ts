import { HASH_SIZE, treeNodeCount } from '../../crypto/hash-tree.js';
import { BadShareError } from '../../errors.js';
import { blockOffset, blocksSize, segmentCount } from './geometry.js';
import type { Geometry } from './geometry.js';
import { CHAIN_ENTRY_SIZE, shareChainSize } from './share-chain.js';
import { uriExtensionLength } from './uri-extension.js';

// A share starts with a 32-bit version, the size of a block, the size of all blocks, and the offset of each
// section. These fields, and the length that precedes the URI extension, are as wide as the version says.

const SECTIONS = ['blocks', 'unused', 'ciphertextTree', 'blockTree', 'shareChain', 'uriExtension'] as const;
const VERSION_SIZE = 4;
/** No reader trusts or needs the two sizes. */
const SIZE_FIELDS = 2;
/** A whole tree over 256 shares, where 9 nodes would do. */
const MAX_CHAIN_SIZE = 511 * CHAIN_ENTRY_SIZE;

export type LayoutVersion = 1 | 2;
export type ShareLayout = Readonly<Record<(typeof SECTIONS)[number], number> & { version: LayoutVersion }>;

export function fieldSize(version: LayoutVersion): number {
  return version === 1 ? 4 : 8;
}

export function headerSize(version: LayoutVersion): number {
  return VERSION_SIZE + (SIZE_FIELDS + SECTIONS.length) * fieldSize(version);
}

export function packField(version: LayoutVersion, value: number): Buffer {
  const field = Buffer.alloc(fieldSize(version));
  if (version === 1) field.writeUInt32BE(value);
  else field.writeBigUInt64BE(BigInt(value));
  return field;
}

export function readField(version: LayoutVersion, bytes: Buffer, offset: number): number {
  return version === 1 ? bytes.readUInt32BE(offset) : Number(bytes.readBigUInt64BE(offset));
}

/** Version 1, unless an offset would overflow it. */
export function planLayout(geometry: Geometry, version: LayoutVersion = 1): ShareLayout {
  const treeSize = treeNodeCount(segmentCount(geometry)) * HASH_SIZE;
  const blocks = headerSize(version);
  // Once the place of a plaintext hash tree, and now zeros.
  const unused = blocks + blocksSize(geometry);
  const ciphertextTree = unused + treeSize;
  const blockTree = ciphertextTree + treeSize;
  const shareChain = blockTree + treeSize;
  const uriExtension = shareChain + shareChainSize(geometry.total);
  if (version === 1 && uriExtension >= 2 ** 32) return planLayout(geometry, 2);
  return { version, blocks, unused, ciphertextTree, blockTree, shareChain, uriExtension };
}

export function shareSize(geometry: Geometry, layout: ShareLayout): number {
  return layout.uriExtension + fieldSize(layout.version) + uriExtensionLength(geometry);
}

export function packHeader(geometry: Geometry, layout: ShareLayout): Buffer {
  const fields = [blockOffset(geometry, 1), blocksSize(geometry), ...SECTIONS.map((name) => layout[name])];
  return Buffer.concat([
    packField(1, layout.version),
    ...fields.map((value) => packField(layout.version, value)),
  ]);
}

export function parseHeader(bytes: Buffer): ShareLayout {
  const version = bytes.length < VERSION_SIZE ? 1 : bytes.readUInt32BE(0);
  if (version !== 1 && version !== 2)
    throw new BadShareError(`its layout has the unknown version ${version}`);
  if (bytes.length < headerSize(version)) throw new BadShareError('it ends within its header');

  const offsets = SECTIONS.map((name, index) => {
    const offset = readField(version, bytes, VERSION_SIZE + (SIZE_FIELDS + index) * fieldSize(version));
    // The margin keeps an offset exact when a length is added to it.
    if (name !== 'unused' && (offset < headerSize(version) || offset > Number.MAX_SAFE_INTEGER / 2)) {
      throw new BadShareError(`its header gives the impossible offset ${offset}`);
    }
    return [name, offset];
  });
  const layout = { version, ...Object.fromEntries(offsets) } as ShareLayout;
  const chainSize = layout.uriExtension - layout.shareChain;
  if (chainSize < 0 || chainSize > MAX_CHAIN_SIZE || chainSize % CHAIN_ENTRY_SIZE !== 0) {
    throw new BadShareError(`its header gives the share hash chain the impossible size ${chainSize}`);
  }
  return layout;
}
