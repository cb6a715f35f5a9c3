import { toBase32 } from '../../../grid/encoding/base32.js';
import type { Call } from './operation.js';

/** Tags a view of something immutable as Tahoe-LAFS does. True if the client has it, and was told so. */
export function answerIfCached({ request, response, target }: Call<'file' | 'directory'>): boolean {
  const file = target.kind === 'directory' ? target.cap.file : target.cap;
  if (file.kind !== 'chk') return false;
  const prefix = target.kind === 'directory' ? 'DIR:' : '';
  const tag = `${prefix}${toBase32(file.verifier().storageIndex)}-${request.t}`;
  response.setHeader('etag', tag);
  const held = request.headers['if-none-match']?.split(/[\s,"]+/) ?? [];
  if (!held.includes(tag) && !held.includes('*')) return false;
  response.writeHead(304).end();
  return true;
}
