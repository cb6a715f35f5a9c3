import { Tub } from '../../foolscap/tub.js';
import type { Announcement } from '../../introducer/announcement.js';
import { formatLocation } from '../../net/endpoint.js';
import { listen } from '../../net/listener.js';
import type { DiskServer } from '../../storage/disk/disk-server.js';
import { createHttpStorage } from '../../storage/http/server.js';
import { openParts } from '../../tasks/parts.js';
import type { Listening } from '../settings/listening.js';
import { readOrCreateCertificate } from './keys.js';
import { renewStorageAddress } from './storage-address.js';

export interface StorageService {
  readonly tub: Tub;
  readonly locations: readonly string[];
  readonly announcement: Announcement;
  /** The storage stays open. */
  close(): Promise<void>;
}

/** Puts the storage of a node directory on the network. */
export function serveStorage(
  nodeDirectory: string,
  storage: DiskServer,
  { endpoints, addresses }: Listening,
  warn: (message: string) => void,
): Promise<StorageService> {
  return openParts(async (keep) => {
    const pem = await readOrCreateCertificate(nodeDirectory);
    const locations = addresses.map(formatLocation);
    const tub = keep(new Tub({ pem, locations, warn }));
    const { swissnum, announcement } = await renewStorageAddress(nodeDirectory, storage.identity, addresses);
    const https = keep(createHttpStorage({ storage, swissnum, pem, warn }));
    keep(await listen(endpoints, { https, foolscap: tub, warn }));
    return { tub, locations, announcement };
  });
}
