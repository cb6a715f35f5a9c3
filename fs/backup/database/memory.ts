import type { BigIntStats } from 'node:fs';

export type FileStamp = Pick<BigIntStats, 'size' | 'mtimeNs' | 'ctimeNs' | 'ino'>;

export interface StoredFile {
  readonly cap: string;
  /** Set when the cap does not hold the file's own bytes: whatever the edge needs in order to say so. */
  readonly compression?: string | undefined;
  /** Of the stored bytes. */
  readonly digest?: string | undefined;
}

/** What earlier backups stored. A cap that is recalled is fit to link: it has been checked if it was due. */
export interface BackupMemory {
  /** `path` is absolute. */
  recallFile(path: Buffer, stamp: FileStamp): Promise<StoredFile | undefined>;
  /** For a file whose stamp has changed but not its size, as after a chmod: its cap, if the digest is the same. */
  recallContent(path: Buffer, size: number, digest: () => Promise<string>): Promise<string | undefined>;
  /** `readAtMs` is `Date.now()` from before the first byte was read. */
  rememberFile(path: Buffer, stamp: FileStamp, stored: StoredFile, readAtMs: number): void;
  /** `contents` must cover every name, cap and piece of metadata. Recall or store the children first. */
  recallDirectory(contents: Uint8Array | string): Promise<string | undefined>;
  rememberDirectory(contents: Uint8Array | string, cap: string): void;
  /** How many caps the servers were asked about. */
  readonly checked: number;
  /** Also happens on a timer. A failure to save is a warning, since it costs only time. */
  checkpoint(): Promise<void>;
  /** Saves. `linked` says that the snapshot is in Archives; until then, sweeps spare what was stored. */
  close(outcome: { readonly linked: boolean }): Promise<void>;
}

/** Takes the flock(2) lock on a file and returns its release, or undefined when it is taken. */
export type TryLock = (path: string) => Promise<(() => void) | undefined>;

export interface MemoryOptions {
  readonly nodeDirectory: string;
  /** Names the target from run to run. Only its hash is kept, so it may hold a cap. */
  readonly target: string;
  /** Of every server that the node knows, connected or not. */
  readonly serverIds: readonly string[];
  /** Asks the servers, renews the lease, and says whether the cap is healthy. */
  readonly check: (cap: string) => Promise<boolean>;
  readonly tryLock: TryLock;
  readonly warn: (message: string) => void;
  readonly compress?: boolean | undefined;
  readonly ignoreTimestamps?: boolean | undefined;
  /** Writes nothing. */
  readonly dryRun?: boolean | undefined;
  readonly now?: () => number;
  readonly checkpointMs?: number;
}
