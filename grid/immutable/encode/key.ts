import { randomBytes } from 'node:crypto';
import { KEY_LENGTH } from '../../caps/cap.js';
import type { ByteSource } from '../../client/grid.js';
import { inOrder } from '../../tasks/pipeline.js';
import type { Geometry } from '../format/geometry.js';
import { HashStream, batchCount, forEachBatch, readExactly } from './batches.js';

/**
 * A key, and the plaintext that it is for. Other bytes under the same key would leak both versions to the
 * servers, and would take the place of this file for everyone who stores it later.
 */
export interface Encryption {
  readonly key: Buffer;
  readonly checksumKey: Buffer;
  /** One for each batch. */
  readonly checksums: BigUint64Array;
}

/** Reads the source once to derive its convergent key. */
export function deriveEncryption(
  source: ByteSource,
  geometry: Geometry,
  convergenceSecret: Buffer,
  signal?: AbortSignal,
): Promise<Encryption> {
  return HashStream.use(geometry, convergenceSecret, async (stream) => {
    const checksumKey = randomBytes(KEY_LENGTH);
    const checksums = new BigUint64Array(batchCount(geometry));
    const whenRead = inOrder();
    await forEachBatch(geometry, signal, async (batch, signal) => {
      const plaintext = await whenRead(readExactly(source, batch, signal));
      checksums[batch.index] = await stream.thread.run('hashPlaintext', [stream.id, plaintext, checksumKey]);
    });
    return { key: (await stream.digest()).subarray(0, KEY_LENGTH), checksumKey, checksums };
  });
}
