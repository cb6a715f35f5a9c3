import type { ChkVerifyCap } from '../../caps/cap.js';
import { HASH_SIZE, leafNode, parentHash, treeNodeCount, verifyLeaf } from '../../crypto/hash-tree.js';
import { BadShareError, FormatError } from '../../errors.js';
import type { ShareReader } from '../../immutable/fetch/share-reader.js';
import { blockOffset, blocksSize, segmentCount } from '../../immutable/format/geometry.js';
import { uriExtensionHash } from '../../immutable/format/hashes.js';
import type { ShareLayout } from '../../immutable/format/layout.js';
import { CHAIN_ENTRY_SIZE, parseShareChain } from '../../immutable/format/share-chain.js';
import { parseUriExtension } from '../../immutable/format/uri-extension.js';
import type { UriExtension } from '../../immutable/format/uri-extension.js';
import type { ByteRange, StorageServer } from '../../storage/server.js';
import { Budget } from '../../tasks/budget.js';
import { inOrder, runPipeline } from '../../tasks/pipeline.js';
import { workerJobs } from '../../workers/pool.js';
import type * as Jobs from './jobs.js';
import { NODES_PER_READ, TreeAudit } from './tree-audit.js';

const BYTES_PER_READ = 2 ** 20;
const READS_PER_SHARE = 3;
/** Not shared between servers, so that one that hangs cannot keep the memory from the others. */
const BYTES_PER_SERVER = 4 * BYTES_PER_READ;

const jobs = workerJobs<typeof Jobs>(new URL('./jobs.js', import.meta.url));
const budgets = new WeakMap<StorageServer, Budget>();

/** The share has a URI extension, but not the cap's. Either of the two may be at fault. */
export class OtherExtensionError extends BadShareError {
  constructor(readonly extensionHash: string) {
    super('its URI extension does not match the cap');
  }
}

interface OpenShare {
  readonly reader: ShareReader;
  readonly layout: ShareLayout;
  readonly file: UriExtension;
  readonly signal: AbortSignal;
}

async function inPart<Result>(part: string, reading: Promise<Result>): Promise<Result> {
  try {
    return await reading;
  } catch (error) {
    if (!(error instanceof BadShareError)) throw error;
    throw new BadShareError(`its ${part} is cut short or misplaced (${error.message})`);
  }
}

function sectionReader(
  { reader, layout, signal }: OpenShare,
  section: Exclude<keyof ShareLayout, 'version'>,
  part: string,
): (range: ByteRange) => Promise<Buffer> {
  return ({ offset, length }) =>
    inPart(part, reader.read({ offset: layout[section] + offset, length }, signal));
}

async function verifyExtension(
  reader: ShareReader,
  cap: ChkVerifyCap,
  signal: AbortSignal,
): Promise<UriExtension> {
  const packed = await inPart('URI extension', reader.unverifiedExtension(signal));
  const hash = uriExtensionHash(packed);
  try {
    if (hash.equals(cap.uriExtensionHash)) return parseUriExtension(packed, cap);
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
  }
  if (!packed.includes('share_root_hash:')) throw new BadShareError('its URI extension is garbled');
  throw new OtherExtensionError(hash.toString('hex'));
}

async function verifyCiphertextTree(share: OpenShare): Promise<void> {
  const count = segmentCount(share.file.geometry);
  const read = sectionReader(share, 'ciphertextTree', 'ciphertext hash tree');
  const audit = new TreeAudit(count, read);
  for (let leaf = 0; leaf < count; leaf += NODES_PER_READ) {
    const length = Math.min(NODES_PER_READ, count - leaf) * HASH_SIZE;
    await audit.add(await read({ offset: leafNode(count, leaf) * HASH_SIZE, length }));
  }
  const root = await audit.finish();
  if (audit.matches && root.equals(share.file.ciphertextRoot)) return;
  throw new BadShareError('its ciphertext hash tree is wrong');
}

/** Tahoe-LAFS refuses a chain with any wrong entry, even one that it could do without. */
async function verifiedChain(share: OpenShare): Promise<Map<number, Buffer>> {
  const length = share.layout.uriExtension - share.layout.shareChain;
  const packed = await sectionReader(share, 'shareChain', 'share hash chain')({ offset: 0, length });
  const chain = parseShareChain(packed);
  function leadsToRoot(node: number, hash: Buffer): boolean {
    if (node === 0) return hash.equals(share.file.shareRoot);
    const isLeft = node % 2 === 1;
    const sibling = known(isLeft ? node + 1 : node - 1);
    if (!sibling) return false;
    return leadsToRoot((node - 1) >> 1, isLeft ? parentHash(hash, sibling) : parentHash(sibling, hash));
  }
  function known(node: number): Buffer | undefined {
    if (chain.has(node) || node >= leafNode(share.file.geometry.total, 0)) return chain.get(node);
    const [left, right] = [known(2 * node + 1), known(2 * node + 2)];
    return left && right && parentHash(left, right);
  }
  const isWhole =
    chain.size * CHAIN_ENTRY_SIZE === length &&
    chain.has(leafNode(share.file.geometry.total, share.reader.number));
  if (isWhole && [...chain].every(([node, hash]) => leadsToRoot(node, hash))) return chain;
  throw new BadShareError('its share hash chain is wrong');
}

async function verifyBlocks(share: OpenShare, chain: Map<number, Buffer>): Promise<void> {
  const { reader, layout, signal } = share;
  const { geometry, shareRoot } = share.file;
  const readTree = sectionReader(share, 'blockTree', 'block hash tree');
  const audit = new TreeAudit(segmentCount(geometry), readTree);
  const [size, blockSize] = [blocksSize(geometry), blockOffset(geometry, 1)];
  const stride = blockSize * Math.min(NODES_PER_READ, Math.ceil(BYTES_PER_READ / blockSize));
  const budget = budgets.get(reader.server) ?? new Budget(BYTES_PER_SERVER);
  budgets.set(reader.server, budget);

  async function hashesOf(step: number, signal: AbortSignal): Promise<Buffer> {
    const range = { offset: layout.blocks + step * stride, length: Math.min(stride, size - step * stride) };
    const blocks = await inPart('block data', reader.read(range, signal));
    return jobs.run('hashBlocks', [blocks, blockSize], { bytes: blocks.length, transfer: [blocks] });
  }
  const whenHashed = inOrder();
  const memory = { budget, cost: Math.min(stride, size) };
  await runPipeline(
    { steps: Math.ceil(size / stride), width: () => READS_PER_SHARE, memory, signal },
    async (step, signal) => audit.add(await whenHashed(hashesOf(step, signal))),
  );

  if (!verifyLeaf(shareRoot, geometry.total, reader.number, await audit.finish(), chain)) {
    const segment = audit.firstWrongLeaf;
    throw new BadShareError(
      segment === undefined ? 'its blocks are not those of this share' : `its block ${segment} is wrong`,
    );
  }
  if (!audit.matches) throw new BadShareError('its block hash tree is wrong');
}

/** Reads every block and hash of a share. Fails with a `BadShareError` that names the part, or a `ServerError`. */
export async function verifyShare(
  reader: ShareReader,
  cap: ChkVerifyCap,
  signal: AbortSignal,
): Promise<void> {
  const layout = await reader.open(signal);
  const file = await verifyExtension(reader, cap, signal);
  const treeSize = treeNodeCount(segmentCount(file.geometry)) * HASH_SIZE;
  if (
    layout.blockTree - layout.ciphertextTree !== treeSize ||
    layout.shareChain - layout.blockTree !== treeSize
  ) {
    throw new BadShareError('its header gives a hash tree the wrong size');
  }
  const share = { reader, layout, file, signal };
  await verifyCiphertextTree(share);
  await verifyBlocks(share, await verifiedChain(share));
}
