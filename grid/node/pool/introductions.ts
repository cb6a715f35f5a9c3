import type { KeyObject } from 'node:crypto';
import { messageOf } from '../../errors.js';
import type { Tub } from '../../foolscap/tub.js';
import type { Announcement } from '../../introducer/announcement.js';
import { readCache } from '../../introducer/cache.js';
import { IntroducerClient } from '../../introducer/client.js';
import { announcementSequencer } from '../../introducer/sequence.js';
import type { IntroducerStatus, NodeHost } from '../running-node.js';
import type { IntroducerSetting } from '../settings/introducers.js';
import type { KnownServers } from './known-servers.js';

const SERVICE = 'storage';

interface IntroductionOptions extends NodeHost {
  readonly nodeDirectory: string;
  readonly tub: Tub;
  readonly nickname: string;
  readonly known: KnownServers;
  readonly own: { readonly announcement: Announcement; readonly signingKey: KeyObject } | undefined;
}

export interface Introductions {
  /** Whether some introducer has yet to answer or fail for the first time. */
  isStarting(): boolean;
  status(): IntroducerStatus[];
  close(): Promise<void>;
}

/** The cache belongs to the program that runs the node, so it is only read. */
async function borrowCache(
  { name, cachePath }: IntroducerSetting,
  { known, warn }: IntroductionOptions,
): Promise<void> {
  try {
    for (const { serverId, serviceName, announcement } of await readCache(cachePath, warn)) {
      if (serviceName === SERVICE) known.hear(name, serverId, announcement);
    }
  } catch (error) {
    warn(`introducer ${name}: cannot use all of its cache: ${messageOf(error)}`);
  }
}

/** Announces our storage to each introducer, and tells `known` of the servers that they announce. */
export async function startIntroductions(
  introducers: readonly IntroducerSetting[],
  options: IntroductionOptions,
): Promise<Introductions> {
  const { nodeDirectory, tub, nickname, known, own, clientOnly, warn } = options;
  if (clientOnly) await Promise.all(introducers.map((introducer) => borrowCache(introducer, options)));
  const shared = {
    tub,
    nickname,
    warn,
    signingKey: own?.signingKey,
    nextSequence: announcementSequencer(nodeDirectory),
  };
  let starting = introducers.length;
  const clients = introducers.map(({ name, furl, cachePath }) => {
    const client = new IntroducerClient({
      ...shared,
      name,
      furl,
      cachePath: clientOnly ? undefined : cachePath,
    });
    if (own) client.publish(SERVICE, own.announcement);
    client.subscribe(SERVICE, (serverId, announcement) => known.hear(name, serverId, announcement));
    void client.start().then(() => starting--);
    return client;
  });
  return {
    isStarting: () => starting > 0,
    status: () =>
      clients.map((client) => {
        const { name, connected, error = 'still connecting' } = client.status();
        return connected ? { name, connected } : { name, connected, problem: error };
      }),
    async close() {
      await Promise.all(clients.map((client) => client.close()));
    },
  };
}
