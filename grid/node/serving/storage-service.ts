import { join } from 'node:path';
import { toBase32 } from '../../encoding/base32.js';
import { formatFurl } from '../../foolscap/furl.js';
import { Tub } from '../../foolscap/tub.js';
import type { Announcement } from '../../introducer/announcement.js';
import { formatLocation } from '../../net/endpoint.js';
import { listen } from '../../net/listener.js';
import type { DiskServer } from '../../storage/disk/disk-server.js';
import { formatNurl, spkiHashOf } from '../../storage/http/nurl.js';
import { createHttpStorage } from '../../storage/http/server.js';
import { openParts } from '../../tasks/parts.js';
import { FURL_FIELD, NURLS_FIELD, SEED_FIELD } from '../pool/description.js';
import type { Listening } from '../settings/listening.js';
import { keepValueFile, renewFurlFile } from './furl-file.js';
import { readOrCreateCertificate } from './keys.js';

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
    const furl = await renewFurlFile(join(nodeDirectory, 'private', 'storage.furl'), tub.tubId, locations);
    const { swissnum } = furl;
    const nurls = addresses.map((address) => formatNurl({ ...address, spkiHash: spkiHashOf(pem), swissnum }));
    await keepValueFile(join(nodeDirectory, 'private', 'storage.nurls'), nurls.join('\n'));
    const https = keep(createHttpStorage({ storage, swissnum, pem, warn }));
    keep(await listen(endpoints, { https, foolscap: tub, warn }));
    const announcement = {
      [FURL_FIELD]: formatFurl(furl),
      [NURLS_FIELD]: nurls,
      [SEED_FIELD]: toBase32(storage.identity.permutationSeed),
    };
    return { tub, locations, announcement };
  });
}
