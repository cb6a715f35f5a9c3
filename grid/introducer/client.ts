import type { KeyObject } from 'node:crypto';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { TahoeError, messageOf } from '../errors.js';
import { DisconnectedError, RemoteError } from '../foolscap/errors.js';
import { parseFurl } from '../foolscap/furl.js';
import type { Tub } from '../foolscap/tub.js';
import {
  Referenceable,
  type RemoteReference,
  type Value,
  asFields,
  asItems,
  bytesKeyed,
} from '../foolscap/values.js';
import { unlessAborted } from '../tasks/abort.js';
import {
  type Announced,
  type Announcement,
  serverIdOf,
  signAnnouncement,
  verifyAnnouncement,
} from './announcement.js';
import { KnownAnnouncements } from './known-announcements.js';
import { APPLICATION, INTRODUCER_LIMITS, PROTOCOL_V2, SUBSCRIBER_INTERFACE } from './protocol.js';
import type { AnnouncementSequence } from './sequence.js';

export interface IntroducerClientOptions {
  readonly tub: Tub;
  /** The introducer's name in `private/introducers.yaml`, or `default`. */
  readonly name: string;
  readonly furl: string;
  readonly nickname: string;
  /** Without one, nothing is cached. */
  readonly cachePath?: string;
  /** The Ed25519 key of `private/node.privkey`. Only a node that publishes needs it and `nextSequence`. */
  readonly signingKey?: KeyObject;
  readonly nextSequence?: () => AnnouncementSequence | Promise<AnnouncementSequence>;
  readonly warn: (message: string) => void;
}

export interface IntroducerStatus {
  readonly name: string;
  readonly connected: boolean;
  /** When `connected` last changed, in milliseconds since 1970. */
  readonly since: number;
  /** Why it is not connected, once an attempt has failed. */
  readonly error?: string;
  readonly announcements: number;
}

export type AnnouncementListener = (serverId: string, announcement: Announcement) => void;

const START_WAIT_MS = 4000;
const CALL_TIMEOUT_MS = 60_000;
const FIRST_RETRY_MS = 250;
const LAST_RETRY_MS = 60_000;
const WARNING_INTERVAL_MS = 60_000;
const VERIFIED_PER_TURN = 64;
const SELF_DESCRIPTION = {
  version: 0,
  'app-versions': [],
  'my-version': APPLICATION,
  'oldest-supported': '1.0.0',
};

/** Stays connected to one introducer, telling it our services and hearing of others'. */
export class IntroducerClient {
  readonly #known: KnownAnnouncements;
  readonly #listeners = new Map<string, AnnouncementListener[]>();
  readonly #published = new Map<string, { readonly announcement: Announcement; signed?: Value }>();
  readonly #signInTurn = pLimit(1);
  readonly #receiveInTurn = pLimit(1);
  readonly #closing = new AbortController();
  readonly #canary = new Referenceable('', {});
  readonly #subscriber = new Referenceable(
    SUBSCRIBER_INTERFACE,
    { announce_v2: { parameters: ['announcements'], run: ([signed]) => this.#receive(asItems(signed)) } },
    { maxCallBytes: INTRODUCER_LIMITS.deliveryBytes },
  );
  readonly #serverId: string | undefined;
  #introducer: RemoteReference | undefined;
  #started: Promise<void> | undefined;
  #loaded = false;
  #since = Date.now();
  #error: string | undefined;
  #quietUntil = 0;

  constructor(private readonly options: IntroducerClientOptions) {
    parseFurl(options.furl);
    this.#serverId = options.signingKey && serverIdOf(options.signingKey);
    this.#known = new KnownAnnouncements(options.cachePath, (message) => this.#warnRarely(message));
  }

  /** Announces a service now and after each reconnection, in place of what was announced for it before. */
  publish(serviceName: string, announcement: Announcement): void {
    if (!this.options.signingKey || !this.options.nextSequence)
      throw new Error('publishing needs a key and a sequence');
    this.#published.set(serviceName, { announcement });
    if (this.#introducer) void this.#announce(this.#introducer, serviceName);
  }

  /** `listener` hears each server's current announcement, and then each newer one. */
  subscribe(serviceName: string, listener: AnnouncementListener): void {
    const others = this.#listeners.get(serviceName) ?? [];
    this.#listeners.set(serviceName, [...others, listener]);
    for (const entry of this.#loaded ? this.#known.all() : []) {
      if (entry.serviceName === serviceName) this.#deliver(entry, [listener]);
    }
    if (this.#introducer && others.length === 0) void this.#subscribe(this.#introducer, serviceName);
  }

  /** Resolves once the cache is delivered and the first attempt has succeeded, failed or taken a few seconds. */
  start(): Promise<void> {
    return (this.#started ??= this.#start());
  }

  status(): IntroducerStatus {
    return {
      name: this.options.name,
      connected: this.#introducer !== undefined,
      since: this.#since,
      error: this.#error,
      announcements: this.#known.all().length,
    };
  }

  /** The connection stays open, since it belongs to the tub. */
  async close(): Promise<void> {
    this.#closing.abort();
    this.#introducer = undefined;
    await this.#signInTurn(() => this.#known.save());
  }

  async #start(): Promise<void> {
    await this.#known.load();
    this.#loaded = true;
    for (const entry of this.#known.all()) this.#deliver(entry);
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, START_WAIT_MS);
      void this.#stayConnected(() => {
        clearTimeout(timer);
        resolve();
      });
    });
    await this.#known.save();
  }

  async #stayConnected(attempted: () => void): Promise<void> {
    const { signal } = this.#closing;
    for (let delay = FIRST_RETRY_MS; !this.#isClosed(); delay = Math.min(delay * 2, LAST_RETRY_MS)) {
      const began = performance.now();
      const cause = messageOf(await this.#session(attempted).catch((error: unknown) => error));
      if (this.#isClosed()) break;
      if (this.#introducer) {
        this.#since = Date.now();
        // An introducer that drops us at once is no reason to come back faster.
        if (performance.now() - began > delay) delay = FIRST_RETRY_MS;
      }
      this.#introducer = undefined;
      if (cause !== this.#error) this.#warn(`${cause}; will keep trying`);
      this.#error = cause;
      attempted();
      await sleep(delay * (0.75 + Math.random() / 2), undefined, { signal }).catch(() => undefined);
    }
    attempted();
  }

  /** Lasts as long as one connection, and gives the reason for its end. */
  async #session(ready: () => void): Promise<Error> {
    const { signal } = this.#closing;
    const connecting = this.options.tub.getReference(this.options.furl, AbortSignal.timeout(CALL_TIMEOUT_MS));
    const introducer = await unlessAborted(connecting, signal);
    const version = await unlessAborted(this.#call(introducer, 'get_version', []), signal);
    if (!asFields(version).has(PROTOCOL_V2))
      throw new TahoeError('it lacks version 2 of the protocol; upgrade it');
    this.#introducer = introducer;
    this.#since = Date.now();
    this.#error = undefined;
    // Publishing comes first, so that the first delivery includes this node.
    const services = [...this.#listeners.keys()];
    void Promise.all([...this.#published.keys()].map((name) => this.#announce(introducer, name)))
      .then(() => Promise.all(services.map((name) => this.#subscribe(introducer, name))))
      .then(() => this.#introducer === introducer && ready());
    return unlessAborted(new Promise<Error>((resolve) => introducer.peer.onDisconnect(resolve)), signal);
  }

  async #call(introducer: RemoteReference, method: string, args: Value[]): Promise<Value> {
    try {
      return await introducer.call(method, args, { signal: AbortSignal.timeout(CALL_TIMEOUT_MS) });
    } catch (error) {
      // Unless it was a plain refusal, only a new connection tells what the introducer has of ours.
      if (!(error instanceof RemoteError)) introducer.peer.close(error as Error);
      throw error;
    }
  }

  async #announce(introducer: RemoteReference, serviceName: string): Promise<void> {
    try {
      const signed = await this.#signInTurn(() => this.#sign(serviceName));
      if (signed) await this.#call(introducer, 'publish_v2', [signed, this.#canary]);
    } catch (error) {
      this.#retry(introducer, `announce ${serviceName}`, error, () =>
        this.#announce(introducer, serviceName),
      );
    }
  }

  async #sign(serviceName: string): Promise<Value | undefined> {
    const { signingKey, nextSequence, nickname } = this.options;
    const entry = this.#published.get(serviceName);
    if (!entry || !signingKey || !nextSequence || this.#isClosed()) return undefined;
    entry.signed ??= signAnnouncement(
      {
        ...SELF_DESCRIPTION,
        nickname,
        ...entry.announcement,
        'service-name': serviceName,
        ...(await nextSequence()),
      },
      signingKey,
    );
    return entry.signed;
  }

  async #subscribe(introducer: RemoteReference, serviceName: string): Promise<void> {
    const about = bytesKeyed({ ...SELF_DESCRIPTION, nickname: this.options.nickname });
    try {
      await this.#call(introducer, 'subscribe_v2', [this.#subscriber, Buffer.from(serviceName), about]);
    } catch (error) {
      this.#retry(introducer, `subscribe to ${serviceName}`, error, () =>
        this.#subscribe(introducer, serviceName),
      );
    }
  }

  /** A full disk or a full introducer may pass while the connection lasts. */
  #retry(introducer: RemoteReference, action: string, error: unknown, again: () => Promise<void>): void {
    if (error instanceof DisconnectedError || this.#isClosed()) return;
    this.#warn(`cannot ${action}: ${messageOf(error)}`);
    setTimeout(() => void (this.#introducer === introducer && again()), LAST_RETRY_MS).unref();
  }

  #receive(delivery: readonly Value[]): Promise<null> {
    return this.#receiveInTurn(() => this.#takeAll(delivery)).then(() => null);
  }

  async #takeAll(delivery: readonly Value[]): Promise<void> {
    for (const [at, signed] of delivery.slice(0, 2 * INTRODUCER_LIMITS.announcements).entries()) {
      // Thousands of signatures in one go would stall every mount.
      if (at % VERIFIED_PER_TURN === 0) await nextTurn();
      if (this.#isClosed()) return;
      try {
        const entry = verifyAnnouncement(signed);
        if (!this.#listeners.has(entry.serviceName)) continue;
        if (entry.serverId === this.#serverId) this.#checkOwn(entry);
        if (this.#known.take(entry)) this.#deliver(entry);
      } catch (error) {
        this.#warnRarely(`ignored an announcement: ${messageOf(error)}`);
      }
    }
  }

  #checkOwn({ serviceName, announcement: { seqnum, nonce } }: Announced): void {
    const signed = this.#published.get(serviceName)?.signed;
    const own = signed ? verifyAnnouncement(signed).announcement : undefined;
    if (!own || own.nonce === nonce || !(Number(seqnum) >= Number(own.seqnum))) return;
    this.#warn(
      `it holds a later announcement of this node; write ${Number(seqnum)} into announcement-seqnum and restart`,
    );
  }

  #deliver(
    { serverId, serviceName, announcement }: Announced,
    listeners = this.#listeners.get(serviceName),
  ): void {
    for (const listener of listeners ?? []) {
      try {
        listener(serverId, announcement);
      } catch (error) {
        this.#warnRarely(`cannot use the announcement of ${serverId.slice(0, 11)}: ${messageOf(error)}`);
      }
    }
  }

  #isClosed(): boolean {
    return this.#closing.signal.aborted;
  }

  #warn(message: string): void {
    this.options.warn(`introducer ${this.options.name}: ${message}`);
  }

  /** For what strangers can cause at will. */
  #warnRarely(message: string): void {
    if (performance.now() < this.#quietUntil) return;
    this.#quietUntil = performance.now() + WARNING_INTERVAL_MS;
    this.#warn(message);
  }
}
