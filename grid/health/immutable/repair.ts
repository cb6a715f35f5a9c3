import { ServerError, TahoeError } from '../../errors.js';
import { openCiphertext } from '../../immutable/download.js';
import type { CiphertextFile } from '../../immutable/download.js';
import { encodeShares } from '../../immutable/encode/encoder.js';
import type { ShareSink } from '../../immutable/encode/encoder.js';
import { planLayout, shareSize } from '../../immutable/format/layout.js';
import { Holder } from '../../immutable/store/holder.js';
import { leaseSecrets } from '../../placement/lease-secrets.js';
import type { StorageServer } from '../../storage/server.js';
import { unlessAborted } from '../../tasks/abort.js';
import { planRepair } from './plan.js';
import { hasRoom, takeSurvey } from './survey.js';
import type { FoundShare, Inquiry, Survey } from './survey.js';

/** A round codes the file once. Further rounds make up for servers that failed in it. */
const MAX_ROUNDS = 4;

/** The corrupt shares that are in this process's own stores, and that the file can do without. */
export function replaceableShares({ cap }: Inquiry, survey: Survey): FoundShare[] {
  if (survey.goodCount < cap.needed) return [];
  return survey.corrupt.filter((share) => share.server.setAside && !survey.isOfAnotherFile(share));
}

/** Rebuilds the shares of one immutable file from its ciphertext. */
export class Repair {
  /** The last thing that went wrong. */
  problem: string | undefined;
  /** Servers that refused or failed. They are offered nothing more. */
  readonly #spent = new Set<StorageServer>();

  constructor(
    private readonly inquiry: Inquiry,
    public survey: Survey,
  ) {}

  async run(): Promise<void> {
    try {
      for (let round = 0; round < MAX_ROUNDS && this.#hasWork(); round++) await this.#round();
    } catch (error) {
      this.inquiry.signal?.throwIfAborted();
      if (!(error instanceof TahoeError)) throw error;
      this.problem = error.message;
      this.survey = await takeSurvey(this.inquiry, this.survey);
    }
  }

  #writable(): StorageServer[] {
    return this.survey.responding.filter((server) => !this.#spent.has(server));
  }

  #replaceable(): FoundShare[] {
    return replaceableShares(this.inquiry, this.survey).filter(({ server }) => !this.#spent.has(server));
  }

  /** When the good shares are too few, corrupt ones may have enough good blocks: each segment is checked. */
  #sources(): FoundShare[] {
    const { survey } = this;
    if (survey.goodCount >= this.inquiry.cap.needed) return survey.good;
    return survey.shares.filter((share) => !survey.isOfAnotherFile(share));
  }

  #hasWork(): boolean {
    if (new Set(this.#sources().map(({ number }) => number)).size < this.inquiry.cap.needed) return false;
    return this.#replaceable().length > 0 || this.#plan([]).size > 0;
  }

  /** What is left to send, besides the shares that `holders` are waiting for or turned out to have. */
  #plan(holders: readonly Holder[]): Map<StorageServer, number[]> {
    const { survey } = this;
    const holdings = survey.holdings();
    for (const { server, held, writers } of holders) {
      const unforeseen = [...held].filter((number) => !survey.find(server, number));
      holdings.set(server, [...(holdings.get(server) ?? []), ...unforeseen, ...writers.keys()]);
    }
    const isBlocked = (server: StorageServer, number: number): boolean => !!survey.find(server, number);
    return planRepair(this.inquiry.cap.total, this.#writable(), holdings, isBlocked);
  }

  async #round(): Promise<void> {
    const { context, caller, cap, signal } = this.inquiry;
    const { patience } = caller;
    const sources = [...new Set(this.#sources().map(({ server }) => server))];
    const file = await openCiphertext({ ...context, servers: () => sources }, cap, { signal, patience });
    await this.#setAside();

    const { geometry } = file.extension;
    const terms = {
      storageIndex: cap.storageIndex,
      total: cap.total,
      shareSize: shareSize(geometry, planLayout(geometry)),
      patience,
      lease: (server: StorageServer) => leaseSecrets(context, cap.storageIndex, server),
    };
    const holders = this.#writable().map((server) => new Holder(server, terms));
    try {
      await this.#allocate(holders);
      if (holders.some(({ writers }) => writers.size > 0)) await this.#send(file, holders);
    } finally {
      for (const holder of holders) void holder.withdraw();
    }
    this.survey = await takeSurvey(this.inquiry, this.survey);
  }

  async #setAside(): Promise<void> {
    const { caller, cap, signal } = this.inquiry;
    for (const { server, number } of this.#replaceable()) {
      const outcome = (await hasRoom(this.inquiry, server))
        ? await caller.ask(server, signal, async () => server.setAside?.(cap.storageIndex, number))
        : new ServerError(`${server.identity.nickname} has no room to replace share ${number}`);
      if (outcome instanceof ServerError) this.#giveUp(server, outcome.message);
      else this.#forget(server, number);
    }
  }

  async #allocate(holders: readonly Holder[]): Promise<void> {
    // A server may know a share to be cut short, and take it again.
    let plan = new Map<StorageServer, number[]>();
    for (const { server, number } of this.survey.corrupt)
      plan.set(server, [...(plan.get(server) ?? []), number]);
    do {
      const calls = holders.map(async (holder) => {
        const numbers = plan.get(holder.server);
        if (!numbers) return;
        await holder.allocate(numbers);
        this.#noteRefusal(holder);
      });
      await unlessAborted(Promise.all(calls), this.inquiry.signal);
      plan = this.#plan(holders);
    } while (plan.size > 0);
  }

  async #send(file: CiphertextFile, holders: readonly Holder[]): Promise<void> {
    const { cap, signal } = this.inquiry;
    const { geometry } = file.extension;
    const writing = (): Holder[] => holders.filter(({ writers }) => writers.size > 0);
    const sink: ShareSink = {
      wanted: () => [...new Set(holders.flatMap(({ writers }) => [...writers.keys()]))],
      async send(pieces, _, signal) {
        await unlessAborted(Promise.all(writing().map((holder) => holder.write(pieces))), signal);
      },
    };
    const input = { geometry, source: file, uriExtensionHash: cap.uriExtensionHash };
    await encodeShares(input, planLayout(geometry), sink, signal);
    for (const holder of holders) {
      for (const number of holder.writers.keys()) this.#forget(holder.server, number);
      holder.complete();
      this.#noteRefusal(holder);
    }
  }

  #noteRefusal({ server, state, problem }: Holder): void {
    if (state !== 'full' && state !== 'failed') return;
    this.#giveUp(server, problem ?? `${server.identity.nickname} is full or read-only`);
  }

  #giveUp(server: StorageServer, problem: string): void {
    this.#spent.add(server);
    this.problem = problem;
  }

  #forget(server: StorageServer, number: number): void {
    this.survey = this.survey.without((share) => share.server === server && share.number === number);
  }
}
