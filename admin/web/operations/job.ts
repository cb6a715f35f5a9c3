import type { Html } from '../pages/html.js';

export interface JobControl {
  readonly signal: AbortSignal;
  /** Call it before holding so many more bytes of results. It throws when there is no room. */
  readonly keep: (bytes: number) => void;
}

/** One kind of slow operation. It reports its results so far; text and JSON come in pieces. */
export interface Job {
  run(control: JobControl): Promise<void>;
  /** Drops the results of a run that failed, which are never shown. */
  discard?(): void;
  text(finished: boolean): Iterable<string>;
  /** On one line, as `formatMetadata` writes it. */
  json(finished: boolean): Iterable<string>;
  /** Without a page, a request for HTML gets the text. */
  page?(): { readonly title: string; readonly content: Html };
}
