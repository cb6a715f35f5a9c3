/** In bytes. `total` and the `free` figures are of the whole disk. */
export interface StoreUsage {
  readonly diskId: string;
  readonly total: number;
  readonly free: number;
  readonly freeForRoot: number;
  readonly reserved: number;
  readonly available: number;
  /** The size of the shares that are being received. */
  readonly allocated: number;
}
