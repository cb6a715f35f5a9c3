const MiB = 2 ** 20;

/** What one peer may cost. docs/foolscap.md lists these. */
export const LIMITS = {
  negotiationBlockBytes: 4096,
  negotiationMs: 30_000,
  negotiations: 256,
  connections: 4096,
  hintsDialled: 16,
  pingAfterMs: 60_000,
  dropAfterMs: 180_000,
  /** A stranger is a peer that has named no swissnum of ours, and that we have asked for nothing. */
  strangerMs: 60_000,
  strangerCalls: 16,
  /** For a message that needs no swissnum. */
  strangerMessageBytes: 16 * 1024,
  /** Unless the object called, or the caller awaiting the answer, allows another size. */
  messageBytes: MiB,
  messageTokens: 250_000,
  depth: 64,
  integerBytes: 1024,
  vocabularyWords: 1024,
  vocabularyWordBytes: 100,
  references: 100_000,
  unansweredCalls: 4096,
  runningCalls: 64,
  waitingCalls: 1024,
  /** For each of: calls that wait, calls that run, and answers that the peer has not taken. */
  backlogBytes: 8 * MiB,
};

export type Limits = Readonly<typeof LIMITS>;
