import { timingSafeEqual } from 'node:crypto';
import { blake2b } from '@noble/hashes/blake2.js';
import type { LeaseSecrets, ShareKind } from '../server.js';

/** Version 1 stores lease secrets as they are, version 2 their hashes. Nothing else differs. */
export type ContainerVersion = 1 | 2;

export const LEASE_SECONDS = 31 * 24 * 60 * 60;
const SECRET_LENGTH = 32;

/** Where the fields of a lease record are. Each record starts with a 4-byte owner number. */
export const LEASE_LAYOUT = {
  immutable: { size: 72, renew: 4, cancel: 36, expiry: 68 },
  mutable: { size: 92, expiry: 4, renew: 8, cancel: 40, tubId: 72 },
} as const;

/** A lease secret as a container of that version holds it. */
export function storedSecret(secret: Buffer, version: ContainerVersion): Buffer {
  return version === 1 ? secret : Buffer.from(blake2b(secret, { dkLen: SECRET_LENGTH }));
}

/** A lease that a client asks for now. */
export class Lease {
  readonly expiry: number;
  readonly #secrets: LeaseSecrets;
  readonly #tubId: Buffer;
  #hashed: LeaseSecrets | undefined;

  constructor(secrets: LeaseSecrets, tubId: Buffer, nowMs: number) {
    this.#secrets = secrets;
    this.#tubId = tubId;
    this.expiry = Math.floor(nowMs / 1000) + LEASE_SECONDS;
  }

  record(kind: ShareKind, version: ContainerVersion): Buffer {
    const layout = LEASE_LAYOUT[kind];
    const { renew, cancel } = this.#stored(version);
    const record = Buffer.alloc(layout.size);
    record.writeUInt32BE(this.expiry, layout.expiry);
    record.set(renew, layout.renew);
    record.set(cancel, layout.cancel);
    if ('tubId' in layout) {
      // In a mutable container, owner 0 marks a free record.
      record.writeUInt32BE(1, 0);
      record.set(this.#tubId, layout.tubId);
    }
    return record;
  }

  /** Where this client's record starts in a table of records. */
  findIn(table: Buffer, kind: ShareKind, version: ContainerVersion): number | undefined {
    const layout = LEASE_LAYOUT[kind];
    const { renew } = this.#stored(version);
    for (let at = 0; at + layout.size <= table.length; at += layout.size) {
      if (kind === 'mutable' && table.readUInt32BE(at) === 0) continue;
      const secretAt = at + layout.renew;
      if (timingSafeEqual(table.subarray(secretAt, secretAt + SECRET_LENGTH), renew)) return at;
    }
    return undefined;
  }

  #stored(version: ContainerVersion): LeaseSecrets {
    if (version === 1) return this.#secrets;
    const { renew, cancel } = this.#secrets;
    return (this.#hashed ??= { renew: storedSecret(renew, 2), cancel: storedSecret(cancel, 2) });
  }
}
