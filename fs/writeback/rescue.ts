import type { StoredFiles } from '../content/stored-files.js';
import type { Folder } from '../tree/folder.js';
import type { Folders } from '../tree/folders.js';
import type { Inode } from '../tree/inode.js';
import type { Namespace } from '../tree/namespace.js';

/** The directories on the way to where inodes have moved, below those that also lead to where they were. */
function waysTo(moved: readonly Inode[], source: Folder): Inode[] {
  const shared = source.owner?.lineage();
  const ways = new Set(moved.flatMap(({ parent }) => [...(parent?.owner?.lineage() ?? [])]));
  return [...ways].filter((inode) => inode.parent?.isWritable && !shared?.has(inode));
}

/** Links again what overwriting some entries would cut off, because of what another writer has done meanwhile. */
export class Rescue {
  constructor(
    private readonly folders: Folders,
    private readonly files: StoredFiles,
    private readonly namespace: Namespace,
  ) {}

  /**
   * Asks the grid about the inodes that `folder` is to let go of. The returned function links again whatever
   * needs it, and says whether anything did.
   */
  async inspect(folder: Folder, displaced: readonly Inode[]): Promise<(firstTick: number) => boolean> {
    const removed = [...new Set(displaced)].filter(({ state }) => state === 'unlinked');
    const ways = waysTo(
      displaced.filter(({ state, parent }) => state === 'linked' && parent !== folder),
      folder,
    );
    const edited = new Set<Inode>();
    await Promise.all([
      // What cannot be read held nothing new when it was last seen, and must stay removable.
      Promise.allSettled(removed.map((inode) => this.#lookInto(inode, edited))),
      ...ways.flatMap(({ parent }) => (parent ? [this.folders.confirm(parent)] : [])),
    ]);
    return (firstTick) => {
      const filled = removed.filter(
        (inode) => inode.state === 'unlinked' && (edited.has(inode) || inode.folder?.isEmpty === false),
      );
      for (const inode of filled) this.namespace.revive(inode, firstTick);
      const lost = ways.filter((inode) => this.namespace.relinkIfLost(inode, firstTick));
      return filled.length + lost.length > 0;
    };
  }

  async #lookInto(inode: Inode, edited: Set<Inode>): Promise<void> {
    const { folder, mutableCap, seenVersion } = inode;
    if (folder) await this.folders.confirm(folder);
    if (!mutableCap || !seenVersion) return;
    const { version } = await this.files.mutable(mutableCap, 0);
    if (version.rootHash === seenVersion.rootHash) return;
    inode.seenVersion = version;
    edited.add(inode);
  }
}
