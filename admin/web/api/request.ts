import { isUtf8 } from 'node:buffer';
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { ByteSource } from '../../../grid/client/grid.js';
import { WebError } from './errors.js';
import { readMultipart } from './form.js';
import type { Form, FormFile } from './form.js';
import { UploadSpool } from './spool.js';

/** About 100,000 children in one request. */
const MAX_TEXT_BYTES = 32 * 2 ** 20;
const MAX_ENCODED_FORM_BYTES = 2 ** 20;
const TRUE = ['true', 't', '1', 'on'];
const FALSE = ['false', 'f', '0', 'off'];

function decodeText(bytes: Buffer): string {
  if (!isUtf8(bytes)) throw new WebError(400, 'names and arguments must be in UTF-8');
  return bytes.toString();
}

/** Takes one character for each byte. Unlike URLSearchParams, it never makes two names into one. */
function percentDecode(text: string): string {
  const bytes = text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  return decodeText(Buffer.from(bytes, 'latin1'));
}

/** Of arguments with one name, the first counts. */
function parseArguments(text: string): Map<string, string> {
  const values = new Map<string, string>();
  for (const pair of text.replaceAll('+', ' ').split('&')) {
    const [encodedName = '', ...value] = pair.split('=');
    const name = percentDecode(encodedName);
    if (pair !== '' && !values.has(name)) values.set(name, percentDecode(value.join('=')));
  }
  return values;
}

export function parseBoolean(text: string): boolean | undefined {
  if (TRUE.includes(text.toLowerCase())) return true;
  return FALSE.includes(text.toLowerCase()) ? false : undefined;
}

/** A request with its path and arguments decoded. Close it after the response. */
export class WebRequest {
  readonly method: string;
  readonly headers: IncomingHttpHeaders;
  /** `/uri/CAP/a/` is `['uri', 'CAP', 'a', '']`. Dots are ordinary names. */
  readonly path: readonly string[];
  readonly query: ReadonlyMap<string, string>;
  readonly #spool: UploadSpool;
  #form: Form = { fields: new Map() };
  #bytes: Promise<Buffer> | undefined;

  constructor(
    readonly message: IncomingMessage,
    /** Fires when the client has gone. */
    readonly signal: AbortSignal,
    scratchDirectory: string,
  ) {
    const [path = '', ...query] = (message.url ?? '').split('?');
    this.method = message.method ?? '';
    this.headers = message.headers;
    this.path = path.split('/').slice(1).map(percentDecode);
    this.query = parseArguments(query.join('?'));
    this.#spool = new UploadSpool(scratchDirectory);
  }

  /** The `t=` argument, or an empty string. */
  get t(): string {
    return this.argument('t')?.trim() ?? '';
  }

  /** From the query, or else from the form. */
  argument(name: string): string | undefined {
    return this.query.get(name) ?? this.#form.fields.get(name);
  }

  /** False when it is absent. */
  flag(name: string): boolean {
    const text = this.argument(name) ?? 'false';
    const value = parseBoolean(text);
    if (value === undefined) throw new WebError(400, `invalid boolean argument: '${text}'`);
    return value;
  }

  /** Takes in the body of a POST if it is a form. */
  async readForm(): Promise<void> {
    if (this.method !== 'POST') return;
    if (this.#mediaType === 'multipart/form-data') {
      await this.#checkRoom();
      this.#form = await readMultipart(this.message, this.#spool);
    } else if (this.#mediaType === 'application/x-www-form-urlencoded') {
      const text = (await this.#readBytes()).toString('latin1');
      // `curl -d` gives this type to JSON too.
      if (text.trimStart().startsWith('{')) return;
      if (text.length > MAX_ENCODED_FORM_BYTES) throw new WebError(413, 'a form may have at most 1 MiB');
      this.#form = { fields: parseArguments(text) };
    }
  }

  formFile(): FormFile {
    if (this.#form.file) return this.#form.file;
    throw new WebError(400, 'upload requires a multipart/form-data body with a field named "file"');
  }

  /** The body as a file's content. Call it once. */
  async content(): Promise<ByteSource> {
    await this.#checkRoom();
    return this.#spool.fill(this.#chunks());
  }

  /** The body, unless it was a form. */
  async text(): Promise<string> {
    if (this.#mediaType === 'multipart/form-data' || this.#form.fields.has('t')) return '';
    return decodeText(await this.#readBytes());
  }

  close(): Promise<void> {
    // A client that is still sending would not read a refusal.
    this.message.resume();
    return this.#spool.close();
  }

  get #mediaType(): string | undefined {
    return this.headers['content-type']?.split(';')[0]?.trim().toLowerCase();
  }

  #checkRoom(): Promise<void> {
    return this.#spool.checkRoom(Number(this.headers['content-length'] ?? 0));
  }

  #chunks(): AsyncIterable<Buffer> {
    return this.message.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>;
  }

  #readBytes(): Promise<Buffer> {
    const read = async (): Promise<Buffer> => {
      const chunks: Buffer[] = [];
      let size = 0;
      for await (const chunk of this.#chunks()) {
        if ((size += chunk.length) > MAX_TEXT_BYTES) {
          throw new WebError(413, 'a body that is not a file may have at most 32 MiB; send it in parts');
        }
        chunks.push(chunk);
      }
      return Buffer.concat(chunks);
    };
    return (this.#bytes ??= read());
  }
}
