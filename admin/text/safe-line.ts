const CAP = /(URI(?::|%3A)[\w-]*(?::|%3A))[^\s'"]+/gi;
// The fields of a cap whose `URI:` was cut off: a key is 26 letters of base32.
const CAP_FIELDS = /[a-z2-7]{26}(?::|%3A)[a-z2-7]{26,}/gi;
// Control characters, and those that break a line or reverse its direction.
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

export function withoutCaps(text: string): string {
  return text.replace(CAP, '$1<redacted>').replace(CAP_FIELDS, '<redacted>');
}

/** Escapes as JSON does, so JSON text stays valid and keeps its meaning. */
export function printable(text: string): string {
  return text.replace(
    UNPRINTABLE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** One line that holds no cap and cannot steer a terminal. */
export function safeLine(text: string): string {
  return printable(withoutCaps(text));
}
