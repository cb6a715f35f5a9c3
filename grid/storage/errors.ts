import { ServerError } from '../errors.js';

// Refusals that the storage protocol tells apart.

/** The write enabler is not the one that the slot was created with. */
export class WrongSecretError extends ServerError {}

/** The share, or the upload of it, does not exist. */
export class NoSuchShareError extends ServerError {}

/** The request contradicts bytes or shares that are already there. */
export class ConflictingWriteError extends ServerError {}

/** A number in the request is outside the share, or past a limit of the server. */
export class OutOfRangeError extends ServerError {}

/** The server is full or read-only. */
export class NoSpaceError extends ServerError {}
