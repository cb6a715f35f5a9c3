import { createRequire } from 'node:module';
import { messageOf, TahoeError } from '../../grid/errors.js';
import { buildAddon } from './addon/build.js';

/** What every call carries besides its own arguments. */
export interface Call {
  readonly uid: number;
  readonly gid: number;
  readonly handle: number;
  /** Those of the open file or of `setxattr`; a `RenamePurpose`; or 1 in the `getattr` of a lookup. */
  readonly flags: number;
  /** 1 when this change takes the set-user-id and set-group-id bits off the file. */
  readonly clearsSetId: number;
}

/** See addon/hiding.c. */
export const RenamePurpose = {
  byUser: 0,
  hideUnlinked: 1,
  hideReplaced: 2,
  hideDisplaced: 3,
  park: 4,
} as const;

/** A count, or the values that fuse-native's `signal` function takes for this operation. */
export type Reply = number | readonly unknown[] | undefined;

/**
 * Named as in libfuse, with fuse-native's arguments. A name is a string with a character for each byte, and is
 * empty in calls on a handle. A buffer is libfuse's own memory, and is detached at the reply.
 */
export type Operations = Record<string, (call: Call, ...args: never[]) => Promise<Reply> | Promise<void>>;

type Handler = (token: bigint, call: Call, ...args: never[]) => void;

interface Addon {
  [opcode: `op_${string}`]: number | undefined;
  [signal: `fuse_native_signal_${string}`]:
    ((token: bigint, result: number, ...values: unknown[]) => void) | undefined;
  fuse_native_socket_pair(): { ours: number; theirs: number };
  /** Serves the device that waits at `socket`. The token is void once `onEnd` has been called. */
  fuse_native_mount(socket: number, options: string, handlers: Handler[], onEnd: () => void): bigint;
  /** Answers the calls under way, then closes the device. */
  fuse_native_unmount(token: bigint): void;
}

export async function loadAddon(): Promise<Addon> {
  const path = await buildAddon();
  try {
    return createRequire(import.meta.url)(path) as Addon;
  } catch (error) {
    throw new TahoeError(
      `cannot load the FUSE addon (${messageOf(error)}); install libfuse-dev, delete ${path} and try again`,
    );
  }
}

/** Each handler answers exactly once: a thread waits for it, and the token points into that thread's stack. */
export function handlersFor(
  addon: Addon,
  operations: Operations,
  errnoOf: (error: unknown, operation: string) => number,
): Handler[] {
  const handlers: Handler[] = [];
  for (const [name, operation] of Object.entries(operations)) {
    const opcode = addon[`op_${name}`];
    const signal = addon[`fuse_native_signal_${name}`];
    if (opcode === undefined || !signal) throw new Error(`fuse-native has no operation ${name}`);
    const serve = async (token: bigint, call: Call, args: never[]): Promise<void> => {
      try {
        const reply = await operation(call, ...args);
        if (typeof reply === 'object') signal(token, 0, ...reply);
        else signal(token, reply ?? 0);
      } catch (error) {
        signal(token, -errnoOf(error, name));
      }
    };
    handlers[opcode] = (token, call, ...args) => void serve(token, call, args);
  }
  return handlers;
}
