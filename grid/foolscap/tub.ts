import { X509Certificate, createHash } from 'node:crypto';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { type SecureContext, createSecureContext } from 'node:tls';
import { FormatError, TahoeError, messageOf } from '../errors.js';
import { onAbort, unlessAborted } from '../tasks/abort.js';
import { Connection } from './connection.js';
import { DisconnectedError, peerText } from './errors.js';
import { type Furl, type TcpAddress, formatFurl, parseFurl, tcpAddressOf } from './furl.js';
import { type SecureStream, answer, dial, tubIdOfCertificate } from './handshake.js';
import { LIMITS, type Limits } from './limits.js';
import { DuplicateError, Negotiator } from './negotiation.js';
import type { Referenceable, RemoteReference } from './values.js';

export interface TubOptions {
  /** The text of `private/node.pem`: a certificate and its key. */
  readonly pem: string;
  /** The hints in this tub's FURLs. Empty when it does not listen. */
  readonly locations: readonly string[];
  readonly warn: (message: string) => void;
  readonly limits?: Partial<Limits>;
}

/** How long the connection that won over ours may take to reach us. */
const RIVAL_WAIT_MS = 500;

/** Looking up the hash keeps the time of a look-up from telling anything about a swissnum. */
const lookupKey = (swissnum: string): string => createHash('sha256').update(swissnum).digest('hex');

function causeOf(error: unknown): string {
  if (!(error instanceof AggregateError)) return peerText(messageOf(error));
  return [...new Set(error.errors.map(causeOf))].join('; ');
}

/** A Foolscap endpoint: one identity, the objects it offers, and one connection for each peer. */
export class Tub {
  readonly tubId: string;
  readonly #context: SecureContext;
  readonly #limits: Limits;
  readonly #negotiator: Negotiator;
  readonly #objects = new Map<string, Referenceable>();
  readonly #connections = new Set<Connection>();
  readonly #byPeer = new Map<string, Connection>();
  readonly #dialling = new Map<string, Promise<Connection>>();
  readonly #arriving = new Set<AbortController>();
  readonly #closing = new AbortController();

  constructor(private readonly options: TubOptions) {
    try {
      this.tubId = tubIdOfCertificate(new X509Certificate(options.pem).raw);
      this.#context = createSecureContext({ cert: options.pem, key: options.pem });
    } catch (cause) {
      throw new FormatError('private/node.pem holds no usable certificate and key; restore it from a copy', {
        cause,
      });
    }
    this.#limits = { ...LIMITS, ...options.limits };
    this.#negotiator = new Negotiator(this.tubId, (peer) => this.#byPeer.has(peer));
  }

  /** Offers `object` to whoever knows `swissnum`, and gives its FURL. */
  register(swissnum: string, object: Referenceable): string {
    this.#objects.set(lookupKey(swissnum), object);
    return formatFurl({ tubId: this.tubId, hints: this.options.locations, swissnum });
  }

  /** Takes over a socket from the listener, with none of its bytes consumed. */
  accept(socket: Socket): void {
    const controller = new AbortController();
    // The oldest gives way, so that idle sockets cannot shut out a peer that gets on with it.
    const [oldest] = this.#arriving;
    if (oldest && this.#arriving.size >= this.#limits.negotiations) {
      this.#arriving.delete(oldest);
      oldest.abort();
    }
    this.#arriving.add(controller);
    void this.#inTime(controller, async (signal) =>
      this.#adopt(await answer(socket, this.tubId, this.#context, signal), false),
    )
      // Port scans and lost duplicates are routine, and the side that dialled reports its own failure.
      .catch(() => undefined)
      .finally(() => this.#arriving.delete(controller));
  }

  /** The object that a FURL names, over the connection that exists or a new one. */
  async getReference(furl: string, signal?: AbortSignal): Promise<RemoteReference> {
    const target = parseFurl(furl);
    const connection = await unlessAborted(this.#connect(target), signal);
    return connection.getReference(target.swissnum, signal);
  }

  close(): void {
    this.#closing.abort(new DisconnectedError('this node is stopping'));
    for (const connection of this.#connections) connection.close();
  }

  async #connect({ tubId, hints }: Furl): Promise<Connection> {
    this.#closing.signal.throwIfAborted();
    // Hints are part of the key, so that a dead address does not hold up a newly announced one.
    const key = `${tubId}@${hints.join(',')}`;
    const known = this.#byPeer.get(tubId) ?? this.#dialling.get(key);
    if (known) return known;
    const addresses = hints.flatMap((hint) => tcpAddressOf(hint) ?? []).slice(0, this.#limits.hintsDialled);
    if (addresses.length === 0) {
      throw new TahoeError(
        'the FURL has no TCP address, and Tor and I2P are not supported; ask for one with tcp:HOST:PORT',
      );
    }
    const dialling = this.#dial(tubId, addresses).finally(() => this.#dialling.delete(key));
    this.#dialling.set(key, dialling);
    return dialling;
  }

  async #dial(tubId: string, addresses: TcpAddress[]): Promise<Connection> {
    try {
      return await this.#inTime(new AbortController(), async (signal) => {
        const attempts = addresses.map((address) => {
          const controller = new AbortController();
          onAbort(signal, (reason) => controller.abort(reason));
          return { controller, stream: dial(address, tubId, this.#context, controller.signal) };
        });
        // Only the first to prove its identity says hello, so the peer never has to choose among ours.
        const winner = await Promise.any(attempts.map((attempt) => attempt.stream.then(() => attempt)));
        for (const attempt of attempts) if (attempt !== winner) attempt.controller.abort();
        return this.#adopt(await winner.stream, true);
      });
    } catch (error) {
      if (error instanceof DuplicateError && !this.#byPeer.has(tubId)) await sleep(RIVAL_WAIT_MS);
      const rival = this.#byPeer.get(tubId);
      if (rival) return rival;
      const places = addresses.map(({ host, port }) => `${host}:${port}`).join(', ');
      throw new DisconnectedError(`cannot connect to ${places}: ${causeOf(error)}`);
    }
  }

  /** The signal destroys the sockets of `work` when it fails, takes too long or outlasts the tub. */
  async #inTime(
    controller: AbortController,
    work: (signal: AbortSignal) => Promise<Connection>,
  ): Promise<Connection> {
    const { negotiationMs } = this.#limits;
    const timer = setTimeout(
      () => controller.abort(new Error(`no answer for ${negotiationMs / 1000} s`)),
      negotiationMs,
    );
    const stopListening = onAbort(this.#closing.signal, (reason) => controller.abort(reason));
    try {
      return await work(controller.signal);
    } catch (error) {
      // A turn later, so that a refusal which was just written still leaves.
      setImmediate(() => controller.abort());
      throw error;
    } finally {
      clearTimeout(timer);
      stopListening();
    }
  }

  #adopt(stream: SecureStream, dialled: boolean): Promise<Connection> {
    const { socket, tubId, address } = stream;
    return this.#negotiator.negotiate(stream, dialled, (vocabulary) => {
      if (socket.destroyed) throw new Error('the peer hung up');
      if (!dialled && !this.#byPeer.has(tubId) && this.#connections.size >= this.#limits.connections) {
        throw new Error('too many connections');
      }
      const lookUp = (swissnum: string): Referenceable | undefined => this.#objects.get(lookupKey(swissnum));
      const { warn } = this.options;
      const connection = new Connection(socket, {
        tubId,
        address,
        vocabulary,
        limits: this.#limits,
        lookUp,
        warn,
      });
      this.#connections.add(connection);
      // A tub that dials itself holds both ends, and one must not replace the other.
      if (dialled || tubId !== this.tubId) {
        this.#byPeer.get(tubId)?.close(new Error('a new connection replaced it'));
        this.#byPeer.set(tubId, connection);
      }
      connection.onDisconnect(() => {
        this.#connections.delete(connection);
        if (this.#byPeer.get(tubId) === connection) this.#byPeer.delete(tubId);
      });
      return connection;
    });
  }
}
