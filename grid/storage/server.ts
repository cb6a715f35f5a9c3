export interface ServerIdentity {
  /** `v0-` and the server's Ed25519 public key in base32, or the name of a static server. */
  readonly id: string;
  readonly nickname: string;
  /** Orders the servers for each storage index. */
  readonly permutationSeed: Buffer;
  /** The 20 bytes that write enablers and lease secrets derive from. */
  readonly tubId: Buffer;
}

export interface ServerStatus {
  /** False while the server is known to be away. Its calls then fail at once. */
  readonly connected: boolean;
  /** Why it is away, in one line. */
  readonly problem?: string;
}

export interface ServerSpace {
  /** Bytes that the server would still accept; 0 when it is read-only. */
  readonly available: number;
  /** Set for a store on this machine. Stores with the same `id` draw on the same free space. */
  readonly disk?: { readonly id: string; readonly total: number };
}

export interface LeaseSecrets {
  readonly renew: Buffer;
  readonly cancel: Buffer;
}

export interface ByteRange {
  readonly offset: number;
  readonly length: number;
}

/** An immutable share on its way to a server. Readers cannot see it until every byte has been written. */
export interface ShareWriter {
  /**
   * Writes may run at once and in any order, and the caller leaves `data` alone until the write settles.
   * The write that completes the share resolves only when the share is on stable storage.
   */
  write(offset: number, data: Uint8Array, signal?: AbortSignal): Promise<void>;
  /** Gives up an incomplete share. Never fails. */
  abort(): Promise<void>;
}

export interface Allocation {
  /** Every complete share of this file on the server, asked for or not. Their leases were renewed. */
  readonly alreadyHave: readonly number[];
  /** The shares that the server accepted: none when it is full or read-only. */
  readonly writers: ReadonlyMap<number, ShareWriter>;
}

export interface ShareUpdate {
  /** Each range must read as its specimen. A share that does not exist reads as empty. */
  readonly tests: readonly (ByteRange & { readonly specimen: Uint8Array })[];
  readonly writes: readonly { readonly offset: number; readonly data: Uint8Array }[];
  /** Cuts the share to this length after the writes; 0 deletes it. */
  readonly newLength?: number;
}

export interface SlotRequest {
  readonly writeEnabler: Buffer;
  readonly lease: LeaseSecrets;
  /** By share number. Nothing is written unless every test of every share passes. */
  readonly updates: ReadonlyMap<number, ShareUpdate>;
  /** Read from every share in the slot, before the writes. */
  readonly reads: readonly ByteRange[];
}

export interface SlotResult {
  readonly success: boolean;
  readonly reads: ReadonlyMap<number, readonly Buffer[]>;
}

export type ShareKind = 'immutable' | 'mutable';

/**
 * All that a client asks of a storage server, in this process or across a network. Every failure is a
 * `ServerError`, and nothing that a server returns is trusted until it is checked against a cap.
 */
export interface StorageServer {
  readonly identity: ServerIdentity;
  status(): ServerStatus;
  space(signal?: AbortSignal): Promise<ServerSpace>;

  listShares(kind: ShareKind, storageIndex: Buffer, signal?: AbortSignal): Promise<number[]>;
  /** Returns fewer bytes when the range passes the end of the share. The caller owns the buffer. */
  readShare(
    kind: ShareKind,
    storageIndex: Buffer,
    shareNumber: number,
    range: ByteRange,
    signal?: AbortSignal,
  ): Promise<Buffer>;

  allocate(
    storageIndex: Buffer,
    shareNumbers: readonly number[],
    shareSize: number,
    lease: LeaseSecrets,
    signal?: AbortSignal,
  ): Promise<Allocation>;
  /** Test-and-set on the shares of a mutable file. Resolves when the writes are on stable storage. */
  updateSlot(storageIndex: Buffer, request: SlotRequest, signal?: AbortSignal): Promise<SlotResult>;

  /** Adds or renews a lease on every share of this file that the server holds. */
  addLease(storageIndex: Buffer, lease: LeaseSecrets, signal?: AbortSignal): Promise<void>;
  reportCorruption(kind: ShareKind, storageIndex: Buffer, shareNumber: number, reason: string): Promise<void>;
  /** Stops serving an immutable share, to make way for a sound one. Only a store in this process has it. */
  setAside?(storageIndex: Buffer, shareNumber: number): Promise<void>;
}
