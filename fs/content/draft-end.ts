import type { Ledger } from '../journal/ledger.js';
import type { Inode, Upload } from '../tree/inode.js';

export function dropDraft(inode: Inode, ledger: Ledger): void {
  inode.draft?.idle();
  ledger.discard(inode.draft?.files ?? []);
  inode.draft = inode.storedCopy = inode.attempts = inode.basedOn = undefined;
}

/** Gives back what an inode holds for its handles, when the last one has gone or its name has. */
export function releaseIfUnused(inode: Inode, ledger: Ledger): void {
  if (inode.writers === 0) inode.draft?.idle();
  if (inode.handles > 0) return;
  inode.predecessor = inode.predecessor?.handles ? inode.predecessor : undefined;
  if (inode.state === 'unlinked') dropDraft(inode, ledger);
}

/** The grid has this upload and a link to it, so the spool need not keep what it holds. */
export function retireUpload(inode: Inode, upload: Upload, ledger: Ledger): void {
  if (inode.upload !== upload) return;
  inode.upload = inode.storedCopy = undefined;
  inode.link = upload.link;
  ledger.update(inode);
  if (!inode.draft?.goesBeyond(upload.through)) dropDraft(inode, ledger);
  // Another writer can replace a mutable file's content, so its draft never leans on that.
  else if (!inode.mutableCap) ledger.discard(inode.draft.rebase(upload.through, upload.size));
}
