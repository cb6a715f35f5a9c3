/**
 * With libuv's default of four threads, a few slow fsyncs would hold up every read. The size is fixed before
 * a module's first line runs, so it has to come from the environment. The bin's `#!` line repeats it.
 */
const THREADS = 32;

export function hasLargeThreadPool(): boolean {
  return Number(process.env.UV_THREADPOOL_SIZE) >= THREADS;
}

export function daemonEnvironment(): NodeJS.ProcessEnv {
  return hasLargeThreadPool() ? process.env : { ...process.env, UV_THREADPOOL_SIZE: String(THREADS) };
}
