const KiB = 1024;

export const PROTOCOL_V2 = 'http://allmydata.org/tahoe/protocols/introducer/v2';
export const INTRODUCER_INTERFACE = 'RIIntroducerPublisherAndSubscriberService_v2.tahoe.allmydata.com';
export const SUBSCRIBER_INTERFACE = 'RIIntroducerSubscriberClient_v2.tahoe.allmydata.com';
export const APPLICATION = 'tahoe-drive';

/** A storage node's announcement has about 1 KiB. docs/foolscap.md lists these. */
export const INTRODUCER_LIMITS = {
  announcementBytes: 32 * KiB,
  /** The least that each JSON value counts for, since tiny ones cost the most to write and read as YAML. */
  valueBytes: 32,
  announcementDepth: 16,
  /** PyYAML reads no key longer than 1024 characters, and an escape takes six. */
  nameLength: 128,
  announcements: 4096,
  totalBytes: 6 * KiB * KiB,
  /** Escapes and indentation can make an announcement many times longer, and the file must stay readable. */
  cacheBytes: 12 * KiB * KiB,
  /** A Python introducer sends all that it has in one call. */
  deliveryBytes: 32 * KiB * KiB,
  announcementsPerConnection: 32,
  subscriptionsPerConnection: 16,
  publicationsPerMinute: 600,
};

export type IntroducerLimits = Readonly<typeof INTRODUCER_LIMITS>;
