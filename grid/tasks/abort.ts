import { setMaxListeners } from 'node:events';

/** Calls `listener` when the signal fires, or at once if it has. Returns a function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: (reason: Error) => void): () => void {
  if (!signal) return () => undefined;
  const fire = (): void => listener(signal.reason as Error);
  // One signal may cancel any number of requests, which Node would take for a leak.
  setMaxListeners(0, signal);
  if (signal.aborted) fire();
  else signal.addEventListener('abort', fire, { once: true });
  return () => signal.removeEventListener('abort', fire);
}

/** Settles as `work` does, or fails as soon as the signal fires, whether or not the work heeds it. */
export function unlessAborted<Result>(work: Promise<Result>, signal?: AbortSignal): Promise<Result> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, reject);
    void work.then(resolve, reject).finally(stopListening);
  });
}

/** Runs `work` with a controller of its own, which also fires when `parent` does. */
export async function withController<Result>(
  parent: AbortSignal | undefined,
  work: (controller: AbortController) => Promise<Result>,
): Promise<Result> {
  parent?.throwIfAborted();
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  const stopListening = onAbort(parent, (reason) => controller.abort(reason));
  try {
    return await work(controller);
  } finally {
    stopListening();
  }
}
