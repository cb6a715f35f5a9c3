import { FormatError, TahoeError } from '../errors.js';
import {
  type Peer,
  Referenceable,
  type RemoteReference,
  Tuple,
  type Value,
  asFields,
  asItems,
  asRemote,
  asText,
  bytesKeyed,
} from '../foolscap/values.js';
import { type Announced, slotOf, supersedes, verifyAnnouncement } from './announcement.js';
import { Board } from './board.js';
import {
  APPLICATION,
  INTRODUCER_INTERFACE,
  INTRODUCER_LIMITS,
  type IntroducerLimits,
  PROTOCOL_V2,
} from './protocol.js';

/** Room for an announcement well over the limit, so that its sender is told why and not just cut off. */
const MAX_CALL_BYTES = 4 * INTRODUCER_LIMITS.announcementBytes;
const BATCH_SIZE = 256;

/** The nickname and version are the subscriber's own words. */
export interface SubscriberDescription {
  readonly serviceName: string;
  readonly nickname: string;
  readonly version: string;
  readonly address: string;
  readonly since: number;
}

interface Subscription {
  readonly subscriber: RemoteReference;
  readonly description: SubscriberDescription;
  /** Entries that it has yet to hear. A slow subscriber costs this set and one batch, however much changes. */
  readonly unsent: Set<string>;
  sending: boolean;
}

interface Member {
  readonly slots: Set<string>;
  readonly subscriptions: Subscription[];
  connected: boolean;
  minuteBegan: number;
  publications: number;
}

interface Entry extends Announced {
  readonly signed: Tuple;
  readonly since: number;
  publisher: Pick<Member, 'connected'>;
}

/** Passes signed announcements from publishers to subscribers. It keeps nothing on disk: nodes announce again. */
export class IntroducerServer extends Referenceable {
  readonly #limits: IntroducerLimits;
  readonly #board: Board<Entry>;
  readonly #members = new Map<Peer, Member>();

  constructor({ limits }: { readonly limits?: Partial<IntroducerLimits> } = {}) {
    const version = bytesKeyed({ [PROTOCOL_V2]: new Map(), 'application-version': Buffer.from(APPLICATION) });
    super(
      INTRODUCER_INTERFACE,
      {
        get_version: { parameters: [], run: () => version },
        publish_v2: {
          parameters: ['announcement', 'canary'],
          run: ([signed], peer) => this.#publish(signed, peer),
        },
        subscribe_v2: {
          parameters: ['subscriber', 'service_name', 'subscriber_info'],
          run: ([subscriber, name, about]) =>
            this.#subscribe(asRemote(subscriber), asText(name), asFields(about)),
        },
      },
      { maxCallBytes: MAX_CALL_BYTES },
    );
    this.#limits = { ...INTRODUCER_LIMITS, ...limits };
    this.#board = new Board(this.#limits, (entry) => !entry.publisher.connected);
  }

  counts(): { announcements: number; subscribers: number } {
    return { announcements: this.#board.all().length, subscribers: this.#subscriptions().length };
  }

  announcements(): (Announced & { readonly since: number })[] {
    return this.#board.all();
  }

  subscribers(): SubscriberDescription[] {
    return this.#subscriptions().map(({ description }) => description);
  }

  #subscriptions(): Subscription[] {
    return [...this.#members.values()].flatMap(({ subscriptions }) => subscriptions);
  }

  #memberOf(peer: Peer): Member {
    const known = this.#members.get(peer);
    if (known) return known;
    const member: Member = {
      slots: new Set(),
      subscriptions: [],
      connected: true,
      minuteBegan: performance.now(),
      publications: 0,
    };
    this.#members.set(peer, member);
    peer.onDisconnect(() => {
      member.connected = false;
      member.subscriptions.length = 0;
      this.#members.delete(peer);
    });
    return member;
  }

  #checkRate(member: Member): void {
    if (performance.now() - member.minuteBegan > 60_000) {
      member.minuteBegan = performance.now();
      member.publications = 0;
    }
    if (++member.publications > this.#limits.publicationsPerMinute) {
      throw new TahoeError(`a node may announce ${this.#limits.publicationsPerMinute} times a minute`);
    }
  }

  #publish(signed: Value | undefined, peer: Peer): null {
    const member = this.#memberOf(peer);
    this.#checkRate(member);
    const announced = verifyAnnouncement(signed);
    const slot = slotOf(announced);
    if (!member.slots.has(slot) && member.slots.size >= this.#limits.announcementsPerConnection) {
      throw new TahoeError(`a node may have ${this.#limits.announcementsPerConnection} announcements`);
    }
    member.slots.add(slot);
    const current = this.#board.get(slot);
    if (current && !supersedes(announced.announcement, current.announcement)) {
      // A node that reconnects repeats itself, and must not then be taken for one that has left.
      if (!current.publisher.connected) current.publisher = member;
      return null;
    }
    this.#board.put({
      ...announced,
      signed: new Tuple(asItems(signed)),
      since: Date.now(),
      publisher: member,
    });
    for (const subscription of this.#subscriptions()) {
      if (subscription.description.serviceName !== announced.serviceName) continue;
      subscription.unsent.add(slot);
      if (subscription.unsent.size > 2 * this.#limits.announcements) {
        subscription.subscriber.peer.close(new Error('it does not take its announcements'));
      }
      void this.#send(subscription);
    }
    return null;
  }

  /** Answers only after the current announcements are delivered, so the subscriber knows that it has them all. */
  async #subscribe(
    subscriber: RemoteReference,
    serviceName: string,
    about: Map<string, Value>,
  ): Promise<null> {
    const { nameLength, subscriptionsPerConnection } = this.#limits;
    if (serviceName.length > nameLength)
      throw new FormatError(`a service name may have ${nameLength} characters`);
    const { subscriptions } = this.#memberOf(subscriber.peer);
    if (
      subscriptions.some(
        (other) => other.subscriber === subscriber && other.description.serviceName === serviceName,
      )
    ) {
      return null;
    }
    if (subscriptions.length >= subscriptionsPerConnection) {
      throw new TahoeError(`a node may have ${subscriptionsPerConnection} subscriptions`);
    }
    // These are only for display, and the schema allows any value.
    const text = (name: string): string => {
      const value = about.get(name);
      return typeof value === 'string' || Buffer.isBuffer(value) ? asText(value).slice(0, nameLength) : '';
    };
    const { address } = subscriber.peer;
    const description = {
      serviceName,
      nickname: text('nickname'),
      version: text('my-version'),
      address,
      since: Date.now(),
    };
    const current = this.#board.all().filter((entry) => entry.serviceName === serviceName);
    const subscription = { subscriber, description, unsent: new Set(current.map(slotOf)), sending: false };
    subscriptions.push(subscription);
    await this.#send(subscription);
    return null;
  }

  async #send(subscription: Subscription): Promise<void> {
    if (subscription.sending) return;
    subscription.sending = true;
    const { unsent, subscriber } = subscription;
    while (unsent.size > 0) {
      const slots = [...unsent].slice(0, BATCH_SIZE);
      for (const slot of slots) unsent.delete(slot);
      const batch = new Set(slots.flatMap((slot) => this.#board.get(slot)?.signed ?? []));
      // A subscriber that fails on one batch may manage the next, and one that has gone fails at once.
      await subscriber.call('announce_v2', [batch]).catch(() => undefined);
    }
    subscription.sending = false;
  }
}
