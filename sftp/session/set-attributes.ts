import { FsError } from '../../fs/core/errors.js';
import type { FsNode } from '../../fs/core/filesystem.js';
import { S_IFREG, WRITE_BITS } from '../../fs/tree/attributes.js';
import type { WantedAttributes } from '../protocol/attributes.js';

const OWNER_WRITE_BIT = 0o200;

/** The account owns all that it can reach, so the owner's bit decides. */
export async function checkContentWritable(node: FsNode): Promise<void> {
  if (node.type === S_IFREG && !((await node.stat()).mode & OWNER_WRITE_BIT)) throw new FsError('EACCES');
}

/**
 * A file that loses its write bits gets Tahoe-LAFS's `no-write` mark. A directory does not: Tahoe-LAFS drops
 * the write cap of a marked link when it next touches it, and that cannot be undone.
 */
export async function setAttributes(
  node: FsNode,
  { size, ...change }: WantedAttributes,
  truncate: (size: number) => Promise<void>,
): Promise<void> {
  if (size !== undefined) await truncate(size);
  if (Object.keys(change).length === 0) return;
  const isProtected = node.type === S_IFREG && change.mode !== undefined && !(change.mode & WRITE_BITS);
  await node.setAttributes(isProtected ? { ...change, noWrite: true } : change);
}
