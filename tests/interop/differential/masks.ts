// What differs between two runs of one program: keys, times, and the sizes of directories, which hold times.
// Also server ids, the names of versions, and the message of Tahoe-LAFS's `get`, which ours leaves out.

const KEPT = /URI:(?:CHK|CHK-Verifier|LIT):[\w:]*/;
const TIME_KEYS = ['linkcrtime', 'linkmotime'];
const DIRECTORY_SIZE_KEYS = ['size-directories', 'largest-directory'];

function maskText(text) {
  return text
    .replace(
      new RegExp(`(${KEPT.source})|(?:[a-z2-7]{52}|[a-z2-7]{26})(?![a-z2-7])`, 'g'),
      (_, kept) => kept ?? 'KEY',
    )
    .replace(/.* retrieved and written to .*\n/, '')
    .replace(/"seq\d+-\w{4}-sh/g, '"VERSION-sh')
    .replace(/"own"/g, '"v0-KEY"')
    .replace(/127\.0\.0\.1:\d+/g, 'GATEWAY')
    .replace(/\b[A-Z][a-z]{2} [ \d]\d \d\d:\d\d/g, 'TIME')
    .replace(/(size-directories|largest-directory): [1-9].*/g, '$1: SIZE')
    .replace(/^size: [1-9]\d*$/m, 'size: SIZE');
}

function maskValue(key, value) {
  if (TIME_KEYS.includes(key)) return typeof value;
  if (DIRECTORY_SIZE_KEYS.includes(key)) return value > 0;
  // These are sets in Tahoe-LAFS.
  if (key === 'verifycaps' || (key === 'storage-index' && Array.isArray(value))) return value.toSorted();
  return value;
}

/** JSON, whole or a value on each line, is compared by its meaning. */
export function masked(text) {
  const plain = maskText(text);
  for (const parts of [[plain], plain.trimEnd().split('\n')]) {
    try {
      if (/^[[{]/.test(plain)) return parts.map((part) => JSON.parse(part, maskValue));
    } catch {
      // It is not of this form.
    }
  }
  return plain;
}
