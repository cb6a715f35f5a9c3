import { getSystemErrorMap } from 'node:util';
import koffi from 'koffi';

// Node lacks two of these calls, and rounds times to microseconds.

const AT_FDCWD = -100;
const UTIME_OMIT = (1n << 30n) - 2n;
const SECOND = 1_000_000_000n;

type Call = (...values: unknown[]) => number;

const libc = koffi.load(null);
const setxattr = libc.func('int setxattr(const char *, const char *, const void *, size_t, int)') as Call;
const utimensat = libc.func('int utimensat(int, const char *, const long *, int)') as Call;
const mkfifo = libc.func('int mkfifo(const char *, unsigned int)') as Call;

function check(syscall: string, result: number): void {
  if (result === 0) return;
  const errno = -koffi.errno();
  const [code, text] = getSystemErrorMap().get(errno) ?? ['UNKNOWN', `error ${-errno}`];
  throw Object.assign(new Error(`${code}: ${text}, ${syscall}`), { code, syscall });
}

export function setXattr(path: string, name: string, value: Buffer): void {
  check('setxattr', setxattr(path, name, value, value.length, 0));
}

export function setModificationTime(path: string, time: bigint): void {
  const nanoseconds = ((time % SECOND) + SECOND) % SECOND;
  check(
    'utimensat',
    utimensat(AT_FDCWD, path, [0n, UTIME_OMIT, (time - nanoseconds) / SECOND, nanoseconds], 0),
  );
}

export function makeFifo(path: string): void {
  check('mkfifo', mkfifo(path, 0o600));
}
