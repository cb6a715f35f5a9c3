import { join } from 'node:path';
import { BlockCache } from '../cache/block-cache.js';
import { ListingCache } from '../cache/listing-cache.js';
import { DEFAULT_PATIENCE, Patience } from '../cache/patience.js';
import { SealedStore } from '../cache/sealed-store.js';
import { DraftCheck } from '../content/draft-check.js';
import { releaseIfUnused } from '../content/draft-end.js';
import { Editor } from '../content/editor.js';
import { Reader } from '../content/reader.js';
import { StoredFiles } from '../content/stored-files.js';
import { Ledger } from '../journal/ledger.js';
import { Spool } from '../spool/spool.js';
import { Folders } from '../tree/folders.js';
import { Inodes } from '../tree/inodes.js';
import { Namespace } from '../tree/namespace.js';
import { BackPressure } from '../writeback/back-pressure.js';
import { Publisher } from '../writeback/publisher.js';
import { Rescue } from '../writeback/rescue.js';
import { Uploader } from '../writeback/uploader.js';
import { WriteBack } from '../writeback/write-back.js';
import type { DriveOptions } from './drive-api.js';
import { Space } from './space.js';

const DEFAULT_CACHE_BYTES = 2 ** 30;
/** Directories have their own part of the cache, so that reading one large file cannot push them out. */
const LISTING_SHARE = 1 / 8;

/** What all volumes of a drive share. */
export interface Parts {
  readonly stores: readonly SealedStore[];
  readonly patience: Patience;
  readonly blocks: BlockCache;
  readonly folders: Folders;
  readonly inodes: Inodes;
  readonly spool: Spool;
  readonly ledger: Ledger;
  readonly namespace: Namespace;
  readonly draftCheck: DraftCheck;
  readonly reader: Reader;
  readonly editor: Editor;
  readonly writeBack: WriteBack;
  readonly pressure: BackPressure;
  readonly space: Space;
}

export async function openParts(options: DriveOptions): Promise<Parts> {
  const {
    grid,
    secret,
    warn,
    cacheBytes = DEFAULT_CACHE_BYTES,
    patience: limits = DEFAULT_PATIENCE,
  } = options;
  const store = (name: string, share: number): SealedStore =>
    new SealedStore(join(options.cacheDirectory, 'v1', name), secret, cacheBytes * share);
  const listingStore = store('listings', LISTING_SHARE);
  const blockStore = store('blocks', 1 - LISTING_SHARE);
  const patience = new Patience(limits);
  const blocks = new BlockCache(blockStore, patience);
  const files = new StoredFiles(grid, listingStore, patience);
  const reader = new Reader(files, blocks);
  const folders = new Folders(grid, new ListingCache(grid, listingStore), patience);

  const spool = await Spool.open(options.spoolDirectory, options.spoolBytes ?? Infinity);
  const ledger = await Ledger.open(spool, folders, warn);
  const inodes = new Inodes(folders, ledger.roots);
  const namespace = new Namespace(inodes, ledger, {
    onUnlinked: (inode) => releaseIfUnused(inode, ledger),
    onConflict: (inode, path) =>
      warn(`${path} was also changed elsewhere; the second version is ${inode.path}`),
  });
  const draftCheck = new DraftCheck(spool, ledger, namespace, warn);

  const uploader = new Uploader({ grid, ledger, namespace, draftCheck, reader, files, blocks });
  const publisher = new Publisher(grid, folders, ledger, namespace, new Rescue(folders, files, namespace));
  const writeBack = new WriteBack(ledger, uploader, publisher, warn);
  const pressure = new BackPressure(spool, ledger, writeBack, limits.deadline);
  const makeRoom = (bytes: number): Promise<void> => pressure.makeRoom(bytes);
  const editor = new Editor({ spool, ledger, namespace, reader, files, blocks, makeRoom });
  const space = new Space(grid, spool, patience);
  const caches = { stores: [listingStore, blockStore], patience, blocks };
  return {
    ...caches,
    folders,
    inodes,
    spool,
    ledger,
    namespace,
    draftCheck,
    reader,
    editor,
    writeBack,
    pressure,
    space,
  };
}
