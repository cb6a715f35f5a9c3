const NANOSECONDS_PER_MILLISECOND = 1_000_000n;
const TOLERATED_DRIFT = 2n * NANOSECONDS_PER_MILLISECOND;

let offset = 0n;

/** Nanoseconds since 1970. `Date.now` alone would give writes in one millisecond the same time. */
export function wallClock(): bigint {
  const monotonic = process.hrtime.bigint();
  const coarse = BigInt(Date.now()) * NANOSECONDS_PER_MILLISECOND;
  const drift = monotonic + offset - coarse;
  if (drift < 0n || drift > TOLERATED_DRIFT) offset = coarse - monotonic;
  return monotonic + offset;
}
