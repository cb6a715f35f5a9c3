import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import { LRUCache } from 'lru-cache';
import { ProtocolError, peerText } from './errors.js';
import { type SecureStream, readBlock, writeBlock } from './handshake.js';
import { LIMITS } from './limits.js';
import { VOCABULARIES, vocabularyHash } from './vocabulary.js';

const VERSION = 3;

type Fields = ReadonlyMap<string, string>;

/** The two tubs already have a connection, perhaps made at the same moment from the other side. */
export class DuplicateError extends ProtocolError {}

async function readFields(socket: Socket): Promise<Fields> {
  const fields = new Map<string, string>();
  for (const line of await readBlock(socket)) {
    const colon = line.indexOf(':');
    fields.set(line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim());
  }
  const error = fields.get('error');
  if (error === undefined) return fields;
  throw new (/duplicate/i.test(error) ? DuplicateError : ProtocolError)(`it refused: ${peerText(error)}`);
}

function highestShared(range: string, low: number, high: number, subject: string): number {
  const [theirLow = NaN, theirHigh = NaN] = range.split(' ').map((text) => parseInt(text, 10));
  const best = Math.min(high, theirHigh);
  if (best >= Math.max(low, theirLow)) return best;
  throw new ProtocolError(`no Foolscap ${subject} in common`);
}

/** Agrees on the terms of each connection. The tub with the greater id decides them, and which duplicate stays. */
export class Negotiator {
  /** Tells this run of the tub from earlier ones. */
  readonly #incarnation = randomBytes(8).toString('hex');
  /** By peer, the last connection that we decided on. */
  readonly #decided = new LRUCache<string, { peerIncarnation?: string; number: number }>({
    max: 2 * LIMITS.connections,
  });
  /** By peer, its name for the last connection that it decided on. */
  readonly #accepted = new LRUCache<string, string>({ max: 2 * LIMITS.connections });
  #lastNumber = 0;

  constructor(
    private readonly tubId: string,
    private readonly isConnected: (tubId: string) => boolean,
  ) {}

  /** `adopt` runs in the same turn as the decision, so that the next decision sees its connection. */
  async negotiate<Result>(
    { socket, tubId }: SecureStream,
    dialled: boolean,
    adopt: (vocabulary: readonly string[]) => Result,
  ): Promise<Result> {
    writeBlock(socket, [
      `banana-negotiation-range: ${VERSION} ${VERSION}`,
      `initial-vocab-table-range: 0 ${VOCABULARIES.length - 1}`,
      ...(dialled ? [`last-connection: ${this.#accepted.get(tubId) ?? 'none 0'}`] : []),
      `my-incarnation: ${this.#incarnation}`,
      `my-tub-id: ${this.tubId}`,
    ]);
    const hello = await readFields(socket);
    if (hello.get('my-tub-id') !== tubId) throw new ProtocolError('it claims the id of another tub');
    const weDecide = this.tubId === tubId ? !dialled : this.tubId > tubId;
    if (!weDecide) return adopt(this.#accept(tubId, await readFields(socket)));
    try {
      return adopt(this.#decide(socket, tubId, hello));
    } catch (error) {
      if (error instanceof ProtocolError)
        writeBlock(socket, ['banana-decision-version: 1', `error: ${error.message}`]);
      throw error;
    }
  }

  #decide(socket: Socket, peer: string, hello: Fields): readonly string[] {
    highestShared(hello.get('banana-negotiation-range') ?? '', VERSION, VERSION, 'version');
    const range = hello.get('initial-vocab-table-range') ?? '0 0';
    const table = highestShared(range, 0, VOCABULARIES.length - 1, 'vocabulary');
    const vocabulary = VOCABULARIES[table] ?? [];
    if (this.isConnected(peer) && !this.#supersedes(peer, hello))
      throw new DuplicateError('Duplicate connection');
    const number = ++this.#lastNumber;
    this.#decided.set(peer, { peerIncarnation: hello.get('my-incarnation'), number });
    writeBlock(socket, [
      `banana-decision-version: ${VERSION}`,
      `current-connection: ${this.#incarnation} ${number}`,
      `initial-vocab-table-index: ${table} ${vocabularyHash(vocabulary)}`,
    ]);
    return vocabulary;
  }

  /**
   * The old connection is dead if the peer has restarted, dials although it knows of that connection, or has heard
   * nothing from us since we restarted.
   */
  #supersedes(peer: string, hello: Fields): boolean {
    const current = this.#decided.get(peer);
    if (!current || current.peerIncarnation !== hello.get('my-incarnation')) return true;
    const [incarnation, number] = (hello.get('last-connection') ?? 'none').split(' ');
    return incarnation === this.#incarnation ? number === String(current.number) : incarnation !== 'none';
  }

  #accept(peer: string, decision: Fields): readonly string[] {
    const [table, hash] = (decision.get('initial-vocab-table-index') ?? '0').split(' ');
    const vocabulary = VOCABULARIES[Number(table)];
    const isKnown = vocabulary && (vocabulary.length === 0 || hash === vocabularyHash(vocabulary));
    if (!isKnown || decision.get('banana-decision-version') !== String(VERSION)) {
      throw new ProtocolError('it chose a Foolscap version or vocabulary that we lack');
    }
    const name = decision.get('current-connection') ?? '';
    if (/^\w{1,64} \d{1,20}$/.test(name)) this.#accepted.set(peer, name);
    return vocabulary;
  }
}
