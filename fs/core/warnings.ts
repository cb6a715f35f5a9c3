const WARNINGS_PER_WINDOW = 10;
const WINDOW_MS = 60_000;

/** Passes on at most ten warnings a minute. */
export function limitWarnings(warn: (message: string) => void): (message: string) => void {
  let windowEnd = 0;
  let count = 0;
  return (message) => {
    if (performance.now() >= windowEnd) [windowEnd, count] = [performance.now() + WINDOW_MS, 0];
    if (++count < WARNINGS_PER_WINDOW) warn(message);
    else if (count === WARNINGS_PER_WINDOW) warn(`${message} (further errors in this minute are not shown)`);
  };
}
