import { join } from 'node:path';
import { SealedStore } from './sealed-store.js';

const DEFAULT_BYTES = 2 ** 30;
/** Directories have their own part of the cache, so that reading one large file cannot push them out. */
const LISTING_SHARE = 1 / 8;

/** All that the cache keeps on disk, under one limit. */
export class DiskCache {
  readonly listings: SealedStore;
  readonly blocks: SealedStore;

  constructor(
    directory: string,
    secret: Buffer,
    public limit = DEFAULT_BYTES,
  ) {
    this.listings = new SealedStore(join(directory, 'v1', 'listings'), secret, limit * LISTING_SHARE);
    this.blocks = new SealedStore(join(directory, 'v1', 'blocks'), secret, limit * (1 - LISTING_SHARE));
  }

  get used(): number {
    return this.listings.used + this.blocks.used;
  }

  async resize(limit = DEFAULT_BYTES): Promise<void> {
    this.limit = limit;
    await Promise.all([
      this.listings.resize(limit * LISTING_SHARE),
      this.blocks.resize(limit * (1 - LISTING_SHARE)),
    ]);
  }

  async settle(): Promise<void> {
    await Promise.all([this.listings.settle(), this.blocks.settle()]);
  }
}
