import { ServerError } from '../../errors.js';
import type { ServerIdentity, StorageServer } from '../../storage/server.js';

/** A server that other clients may use, and so is listed and counted, but that we cannot talk to. */
export function unusableServer(identity: ServerIdentity, reason: string): StorageServer {
  const problem = `unusable: ${reason}`;
  const refuse = (): Promise<never> =>
    Promise.reject(new ServerError(`${identity.nickname || identity.id} is ${problem}`));
  return {
    identity,
    status: () => ({ connected: false, problem }),
    space: refuse,
    listShares: refuse,
    readShare: refuse,
    allocate: refuse,
    updateSlot: refuse,
    addLease: refuse,
    reportCorruption: refuse,
  };
}
