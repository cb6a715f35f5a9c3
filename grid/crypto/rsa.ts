import { constants, createPrivateKey, createPublicKey, generatePrime, sign, verify } from 'node:crypto';
import type { KeyObject } from 'node:crypto';
import pLimit from 'p-limit';

const MODULUS_BITS = 2048;
const EXPONENT = 65537n;
const PSS = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 };

// Primes are searched in the thread pool that also does all file I/O, so they may not fill it.
const primeSearches = pLimit(2);

export function randomPrime(): Promise<bigint> {
  return primeSearches(
    () =>
      new Promise<bigint>((resolve, reject) => {
        generatePrime(MODULUS_BITS / 2, { bigint: true }, (error, prime) =>
          error ? reject(error) : resolve(prime),
        );
      }),
  );
}

/** The greatest common divisor, and the x for which `value * x` leaves it modulo `modulus`. */
function euclid(value: bigint, modulus: bigint): { divisor: bigint; inverse: bigint } {
  let [divisor, remainder, x, nextX] = [modulus, value % modulus, 0n, 1n];
  while (remainder !== 0n) {
    const quotient = divisor / remainder;
    [divisor, remainder] = [remainder, divisor - quotient * remainder];
    [x, nextX] = [nextX, x - quotient * nextX];
  }
  return { divisor, inverse: (x + modulus) % modulus };
}

function jwkNumber(value: bigint): string {
  const hex = value.toString(16);
  return Buffer.from(hex.length % 2 === 0 ? hex : `0${hex}`, 'hex').toString('base64url');
}

/** A private key in PKCS #8, or nothing if the primes fail the conditions of FIPS 186. */
export function keyFromPrimes(p: bigint, q: bigint): Buffer | undefined {
  const n = p * q;
  const distance = p > q ? p - q : q - p;
  if (n >> BigInt(MODULUS_BITS - 1) !== 1n || distance >> BigInt(MODULUS_BITS / 2 - 100) === 0n)
    return undefined;
  const order = ((p - 1n) * (q - 1n)) / euclid(p - 1n, q - 1n).divisor;
  const { divisor, inverse: d } = euclid(EXPONENT, order);
  if (divisor !== 1n) return undefined;
  const numbers = { n, e: EXPONENT, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: euclid(q, p).inverse };
  const fields = Object.entries(numbers).map(([name, value]) => [name, jwkNumber(value)] as const);
  const key = createPrivateKey({ format: 'jwk', key: { kty: 'RSA', ...Object.fromEntries(fields) } });
  return key.export({ format: 'der', type: 'pkcs8' });
}

/** A new RSA-2048 private key in PKCS #8. This takes half the time of `generateKeyPair`. */
export async function generateKey(): Promise<Buffer> {
  for (;;) {
    const key = keyFromPrimes(...(await Promise.all([randomPrime(), randomPrime()])));
    if (key) return key;
  }
}

export function loadPrivateKey(pkcs8: Buffer): KeyObject {
  return createPrivateKey({ key: pkcs8, format: 'der', type: 'pkcs8' });
}

/** As a SubjectPublicKeyInfo. */
export function publicKeyOf(privateKey: KeyObject): Buffer {
  return createPublicKey(privateKey).export({ format: 'der', type: 'spki' });
}

export function signPss(privateKey: KeyObject, message: Buffer): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    sign('sha256', message, { key: privateKey, ...PSS }, (error, signature) =>
      error ? reject(error) : resolve(signature),
    );
  });
}

/** False also when `spki` is no RSA key. */
export function verifyPss(spki: Buffer, message: Buffer, signature: Buffer): boolean {
  try {
    const key = createPublicKey({ key: spki, format: 'der', type: 'spki' });
    return key.asymmetricKeyType === 'rsa' && verify('sha256', message, { key, ...PSS }, signature);
  } catch {
    return false;
  }
}
