import { createHash } from 'node:crypto';

/** The tables that negotiation chooses from. A word travels as its index. */
export const VOCABULARIES: readonly (readonly string[])[] = [
  [],
  `none boolean reference dict list tuple set immutable-set unicode set-vocab add-vocab call arguments answer
   error my-reference your-reference their-reference copyable instance module class method function attrdict`.split(
    /\s+/,
  ),
];

export function vocabularyHash(words: readonly string[]): string {
  return createHash('sha1').update(words.join('\0')).digest('hex').slice(0, 4);
}
