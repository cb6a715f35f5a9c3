import { generateKeyPairSync } from 'node:crypto';
import { join } from 'node:path';
import { signAnnouncement } from '#grid/introducer/announcement.js';
import { IntroducerClient } from '#grid/introducer/client.js';
import { announcementSequencer } from '#grid/introducer/sequence.js';
import { scratchDirectory } from '../../support/scratch.js';
import { atEnd, clientTub } from '../foolscap/support.js';

export const newKey = () => generateKeyPairSync('ed25519').privateKey;
export const signed = (key, fields) => signAnnouncement({ 'service-name': 'storage', ...fields }, key);

/** Our client, subscribed to storage. It announces `publish`, if that is given. */
export async function startClient(
  pem,
  furl,
  { directory = scratchDirectory(), key = newKey(), publish } = {},
) {
  const [heard, history, warnings] = [{}, [], []];
  const tub = clientTub(pem);
  const client = new IntroducerClient({
    tub,
    furl,
    name: 'test',
    nickname: 'ours',
    cachePath: join(directory, 'cache.yaml'),
    signingKey: key,
    nextSequence: announcementSequencer(directory),
    warn: (line) => warnings.push(line),
  });
  client.subscribe('storage', (serverId, announcement) => history.push((heard[serverId] = announcement)));
  if (publish) client.publish('storage', publish);
  const stop = () => client.close().then(() => tub.close());
  atEnd(stop);
  await client.start();
  return { client, heard, history, warnings, directory, key, stop };
}
