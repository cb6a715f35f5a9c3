export interface Counts {
  /** Uploaded, or for a directory, made. */
  created: number;
  reused: number;
  skipped: number;
}

export interface Problem {
  readonly path: Buffer;
  readonly reason: string;
  /** False when the snapshot has the entry all the same, though not exactly. */
  readonly skipped: boolean;
}

/** What a backup has done so far. Symlinks and FIFOs count as files. */
export class Tally {
  readonly files: Counts = { created: 0, reused: 0, skipped: 0 };
  readonly directories: Counts = { created: 0, reused: 0, skipped: 0 };
  problems = 0;
  /** As stored, so after compression. */
  bytesUploaded = 0;
  /** These two count the source's own bytes. */
  bytesDone = 0;
  bytesInFlight = 0;
}

export interface Observer {
  step(action: 'upload' | 'reuse-file' | 'create' | 'reuse-directory', path: Buffer): void;
  problem(problem: Problem): void;
}
