import type { Cap } from '../../grid/caps/cap.js';
import { entryCap } from '../../grid/directory/entry.js';
import type { Inode, Link } from '../tree/inode.js';
import type { Parts } from './parts.js';

/** See `Drive.watchNeeds`. */
export function watchNeeds({ inodes, ledger }: Parts): () => Cap[] {
  const given = new WeakSet<Link | Cap>();
  return () => {
    const caps: Cap[] = [];
    function add(need: Link | Cap | undefined): void {
      if (!need || given.has(need)) return;
      given.add(need);
      caps.push('kind' in need ? need : entryCap({ ...need, name: '', metadata: '{}' }));
    }
    function addInode({ link, folder, justStored, upload, storedCopy }: Inode): void {
      for (const need of [link, folder?.cap, justStored, upload?.link, storedCopy?.link]) add(need);
    }
    for (const inode of inodes.open) addInode(inode);
    for (const { folder, inode, displaced } of ledger.changes) {
      add(folder.cap);
      if (inode) addInode(inode);
      displaced.forEach(addInode);
    }
    return caps;
  };
}
