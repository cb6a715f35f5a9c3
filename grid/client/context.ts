import type { Meter } from '../stats/meter.js';
import type { StorageServer } from '../storage/server.js';

export interface EncodingParameters {
  /** k: any this many shares rebuild a file. */
  readonly needed: number;
  /** A write succeeds once this many distinct servers hold a distinct share each. */
  readonly happy: number;
  /** N: the number of shares made. */
  readonly total: number;
  readonly maxSegmentSize: number;
}

/** What every grid operation works with. */
export interface GridContext {
  /** Every server known now, connected or not. */
  servers(): readonly StorageServer[];
  /** Ids of the servers that `peers.preferred` puts first. */
  readonly preferredServers: ReadonlySet<string>;
  readonly encoding: EncodingParameters;
  readonly convergenceSecret: Buffer;
  /** The bytes of `private/secret`, from which lease secrets derive. */
  readonly leaseSecret: Buffer;
  readonly meter?: Meter | undefined;
}
