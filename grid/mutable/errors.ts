import { CollisionError, UnhappyError } from '../errors.js';
import type { StorageServer } from '../storage/server.js';

/** Shares changed between a survey and their use. A new survey may settle it. */
export class RaceError extends CollisionError {
  readonly #servers: readonly StorageServer[];

  constructor(servers: readonly StorageServer[] = []) {
    super('another writer keeps changing this mutable file or directory; try again');
    this.#servers = servers;
  }

  /** Those that said so in answer to a write. */
  get servers(): readonly StorageServer[] {
    return this.#servers;
  }
}

/** The servers that were left out may hold a version that another writer has finished. */
export class UndecidedError extends UnhappyError {}

export function replacedError(): CollisionError {
  return new CollisionError('this mutable file was changed elsewhere; read it again');
}
