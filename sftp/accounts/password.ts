import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import pLimit from 'p-limit';
import { FormatError } from '../../grid/errors.js';
import { workerJobs } from '../../grid/workers/pool.js';
import type * as Jobs from './jobs.js';

export const MAX_PASSWORD_BYTES = 1024;

const COST: Jobs.Cost = { m: 19 * 1024, t: 2, p: 1 };
const MAX_COST: Jobs.Cost = { m: 256 * 1024, t: 10, p: 16 };
const SALT_BYTES = 16;
const TAG_BYTES = 32;
const HASH =
  /^\$argon2id\$v=19\$m=(\d+),t=([1-9]\d*),p=([1-9]\d*)\$([A-Za-z\d+/]{11,128})\$([A-Za-z\d+/]{22,128})$/;

interface Hashed {
  readonly kind: 'password';
  readonly cost: Jobs.Cost;
  readonly salt: Buffer;
  readonly tag: Buffer;
}

export type Password = Hashed | { readonly kind: 'plain-password'; readonly text: string };

const DECOY: Hashed = {
  kind: 'password',
  cost: COST,
  salt: randomBytes(SALT_BYTES),
  tag: randomBytes(TAG_BYTES),
};

const jobs = workerJobs<typeof Jobs>(new URL('./jobs.js', import.meta.url));
/** Guessing must not take the other threads from uploads and downloads. */
const oneAtATime = pLimit(1);

export function parsePassword(text: string): Password {
  if (!/^\$(?:argon2|(?:2[abxy]?|[1567y]|scrypt|pbkdf2[\w-]*)\$)/.test(text))
    return { kind: 'plain-password', text };
  const [, m, t, p, salt = '', tag] = HASH.exec(text) ?? [];
  if (tag === undefined)
    throw new FormatError('the hash is damaged, or not Argon2id; "account add NAME --password" makes one');
  const cost = { m: Number(m), t: Number(t), p: Number(p) };
  if (cost.m < 8 * cost.p || cost.m > MAX_COST.m || cost.t > MAX_COST.t || cost.p > MAX_COST.p)
    throw new FormatError(
      `the hash needs m from 8p to ${MAX_COST.m}, t to ${MAX_COST.t} and p to ${MAX_COST.p}`,
    );
  return { kind: 'password', cost, salt: Buffer.from(salt, 'base64'), tag: Buffer.from(tag, 'base64') };
}

/** In the PHC string format, as other Argon2 programs write it. */
export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(SALT_BYTES);
  const tag = await jobs.run('deriveTag', [password, salt, COST, TAG_BYTES]);
  const encode = (bytes: Buffer): string => bytes.toString('base64').replace(/=+$/, '');
  return `$argon2id$v=19$m=${COST.m},t=${COST.t},p=${COST.p}$${encode(salt)}$${encode(tag)}`;
}

/** Computes a hash even when there is none to compare with, so that its time tells nothing of the account. */
export function checkPassword(
  given: string,
  stored: Password | undefined,
  abandoned?: AbortSignal,
): Promise<boolean> {
  return oneAtATime(async () => {
    if (abandoned?.aborted || Buffer.byteLength(given) > MAX_PASSWORD_BYTES) return false;
    const { salt, cost, tag } = stored?.kind === 'password' ? stored : DECOY;
    const derived = await jobs.run('deriveTag', [given, salt, cost, tag.length]);
    if (stored?.kind !== 'plain-password') return timingSafeEqual(derived, tag) && stored !== undefined;
    const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
    return timingSafeEqual(digest(given), digest(stored.text));
  });
}
