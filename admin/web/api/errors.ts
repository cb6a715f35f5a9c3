import {
  ExistingChildError,
  NoSuchChildError,
  ReadOnlyDirectoryError,
} from '../../../grid/directory/errors.js';
import { BadShareError, NotEnoughSharesError, TahoeError, hasCode, messageOf } from '../../../grid/errors.js';

/** Messages quote names and arguments, and users put caps in those by mistake. */
function withoutCaps(text: string): string {
  return text.replace(/(URI(?::|%3A)[\w-]+)(?::|%3A)[\w:%]+/gi, '$1:<redacted>');
}

/** A refusal, whose message is the body of the response. */
export class WebError extends TahoeError {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(withoutCaps(message));
  }
}

/** The status and text for any failure. One that is not the user's or the grid's doing is also logged. */
export function toWebError(error: unknown, context: { warn(message: string): void }): WebError {
  if (error instanceof WebError) return error;
  if (error instanceof NoSuchChildError) return new WebError(404, `No such child: ${error.child}`);
  if (error instanceof ExistingChildError) {
    return new WebError(409, 'There was already a child by that name, and you asked me to not replace it.');
  }
  if (error instanceof ReadOnlyDirectoryError)
    return new WebError(403, `NotWriteableError: ${error.message}`);
  if (error instanceof NotEnoughSharesError || error instanceof BadShareError) {
    return new WebError(410, `NotEnoughSharesError: ${error.message}`);
  }
  if (error instanceof TahoeError) return new WebError(error.retryable ? 503 : 400, error.message);
  if (hasCode(error, 'ENOSPC', 'EDQUOT')) {
    return new WebError(507, "the gateway's disk is full; make room for one copy of the upload");
  }
  context.warn(withoutCaps(`a web request failed: ${messageOf(error)}`));
  return new WebError(500, "the gateway failed; the node's log has the cause");
}
