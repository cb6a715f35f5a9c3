import { withController } from './abort.js';
import type { Budget } from './budget.js';

export interface PipelineOptions {
  readonly steps: number;
  /** How many steps may run at once. It is asked again before each one. */
  readonly width: () => number;
  /** Each step holds `cost` of the budget while it runs. */
  readonly memory?: { readonly budget: Budget; readonly cost: number };
  readonly signal?: AbortSignal | undefined;
}

/** Starts the steps in order, several at once. The first failure cancels the rest, and waits for them. */
export function runPipeline(
  { steps, width, memory, signal: parent }: PipelineOptions,
  step: (index: number, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  return withController(parent, async (controller) => {
    const { signal } = controller;
    const running = new Set<Promise<void>>();
    try {
      for (let index = 0; index < steps; index++) {
        while (running.size >= width()) await Promise.race(running);
        signal.throwIfAborted();
        const giveBack = await memory?.budget.borrow(memory.cost, signal);
        const task: Promise<void> = step(index, signal)
          .catch((error: unknown) => controller.abort(error))
          .finally(() => {
            running.delete(task);
            giveBack?.();
          });
        running.add(task);
      }
    } finally {
      await Promise.all(running);
    }
    signal.throwIfAborted();
  });
}

/** Returns a gate that lets promises through in the order in which they were handed to it. */
export function inOrder(): <Value>(value: Promise<Value>) => Promise<Value> {
  let previous: Promise<unknown> = Promise.resolve();
  return (value) => {
    const next = Promise.all([value, previous]).then(([result]) => result);
    previous = next;
    return next;
  };
}
