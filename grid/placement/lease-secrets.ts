import type { GridContext } from '../client/context.js';
import { taggedHash, taggedPairHash } from '../crypto/tagged-hash.js';
import type { LeaseSecrets, StorageServer } from '../storage/server.js';

/** The secrets of this client's lease on one file at one server. */
export function leaseSecrets(
  context: GridContext,
  storageIndex: Buffer,
  server: StorageServer,
): LeaseSecrets {
  const derive = (purpose: 'renewal' | 'cancel'): Buffer => {
    // At this step Tahoe-LAFS puts the secret in the place of the tag.
    const client = taggedHash(context.leaseSecret, `allmydata_client_${purpose}_secret_v1`);
    const file = taggedPairHash(`allmydata_file_${purpose}_secret_v1`, client, storageIndex);
    return taggedPairHash(`allmydata_bucket_${purpose}_secret_v1`, file, server.identity.tubId);
  };
  return { renew: derive('renewal'), cancel: derive('cancel') };
}
