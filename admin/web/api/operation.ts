import type { ServerResponse } from 'node:http';
import type { WebContext } from '../context.js';
import type { WebRequest } from './request.js';
import type { Target } from './target.js';

export type TargetKind = Target['kind'];
type TargetByKind = { [One in Target as One['kind']]: One };

/** One request, with what its URL names. */
export interface Call<Kind extends TargetKind = TargetKind> {
  readonly context: WebContext;
  readonly request: WebRequest;
  readonly response: ServerResponse;
  readonly target: TargetByKind[Kind];
}

/**
 * Either answers by itself, or returns a text to be sent, in whose place a POST with `when_done=` gets a
 * redirect. What it throws becomes an error response, or breaks the connection if the body has begun.
 */
export type Handler<Kind extends TargetKind> = (call: Call<Kind>) => unknown;

export interface Operation {
  /** HEAD is served by the row for GET. */
  readonly method: 'GET' | 'PUT' | 'POST' | 'DELETE';
  readonly kinds: readonly TargetKind[];
  readonly t: string;
  readonly run: Handler<TargetKind>;
  /** Whether missing directories on the path are made first. */
  readonly makesParents?: boolean;
}

/** A row of the table of operations. */
export function operation<Kind extends TargetKind>(
  method: Operation['method'],
  kinds: Kind | readonly Kind[],
  t: string,
  run: Handler<Kind>,
): Operation {
  return {
    method,
    kinds: typeof kinds === 'string' ? [kinds] : kinds,
    t,
    run: run as Handler<TargetKind>,
  };
}
