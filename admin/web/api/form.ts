import type { IncomingMessage } from 'node:http';
import { Busboy } from '@fastify/busboy';
import type { BusboyInstance } from '@fastify/busboy';
import type { ByteSource } from '../../../grid/client/grid.js';
import { WebError } from './errors.js';
import type { UploadSpool } from './spool.js';

const MAX_PARTS = 64;
const MAX_FIELD_BYTES = 64 * 1024;

export interface FormFile {
  readonly filename: string | undefined;
  readonly content: ByteSource;
}

export interface Form {
  readonly fields: ReadonlyMap<string, string>;
  /** The part named `file`. */
  readonly file?: FormFile | undefined;
}

function malformed(): WebError {
  return new WebError(400, 'the multipart/form-data body is malformed or cut short; send it again');
}

function parserFor(contentType: string): BusboyInstance {
  try {
    return new Busboy({
      headers: { 'content-type': contentType },
      preservePath: true,
      isPartAFile: (name) => name === 'file',
      limits: { files: 1, parts: MAX_PARTS, fieldSize: MAX_FIELD_BYTES },
    });
  } catch {
    throw malformed();
  }
}

/** Reads a multipart body, with its file into the spool. */
export async function readMultipart(message: IncomingMessage, spool: UploadSpool): Promise<Form> {
  const parser = parserFor(message.headers['content-type'] ?? '');
  const fields = new Map<string, string>();
  const stop = new AbortController();
  let file: Promise<FormFile> | undefined;
  try {
    await new Promise<void>((resolve, reject) => {
      const refuse = (problem: string) => () => reject(new WebError(413, `a form may have ${problem}`));
      parser.on('field', (name, value, _nameCut, valueCut) => {
        if (valueCut) refuse(`at most ${MAX_FIELD_BYTES} bytes in a field`)();
        else if (!fields.has(name)) fields.set(name, value);
      });
      parser.on('file', (_name, stream, filename) => {
        stream.on('error', () => reject(malformed()));
        stop.signal.addEventListener('abort', () => stream.destroy());
        file = spool.fill(stream).then((content) => ({ filename, content }));
        file.catch(reject);
      });
      parser.on('filesLimit', refuse('only one file; send each in a request of its own'));
      parser.on('partsLimit', refuse(`at most ${MAX_PARTS} fields`));
      parser.on('error', () => reject(malformed()));
      parser.on('finish', resolve);
      message.on('error', reject).pipe(parser);
    });
    return { fields, file: await file };
  } finally {
    message.unpipe(parser);
    stop.abort();
    // The spool must be at rest before it is closed.
    await file?.catch(() => undefined);
  }
}
