import { FormatError } from '../../../errors.js';
import {
  ConflictingWriteError,
  NoSpaceError,
  NoSuchShareError,
  OutOfRangeError,
  WrongSecretError,
} from '../../errors.js';

/** A request that the protocol answers with this status. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

const STATUSES = [
  [FormatError, 400],
  [WrongSecretError, 401],
  [NoSuchShareError, 404],
  [ConflictingWriteError, 409],
  [OutOfRangeError, 416],
  [NoSpaceError, 507],
] as const;

/** Undefined for a failure of the server itself, whose message may name its files. */
export function asRefusal(error: unknown): Refusal | undefined {
  if (error instanceof Refusal) return error;
  for (const [kind, status] of STATUSES) if (error instanceof kind) return new Refusal(status, error.message);
  return undefined;
}
