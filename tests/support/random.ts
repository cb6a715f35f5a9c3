import { createCipheriv, createHash } from 'node:crypto';

/** The same incompressible bytes for the same seed. */
export function seededBytes(length, seed = 'seed') {
  const key = createHash('sha256').update(String(seed)).digest();
  return createCipheriv('aes-256-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** The same series of choices for the same seed. */
export function seededChoices(seed) {
  let count = 0;
  const below = (limit) => seededBytes(4, `${seed} choice ${count++}`).readUInt32BE() % limit;
  return { below, pick: (options) => options[below(options.length)] };
}
