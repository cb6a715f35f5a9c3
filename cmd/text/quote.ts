import { isUtf8 } from 'node:buffer';

// Names as Tahoe-LAFS's commands print them: in single quotes when every character can stand for itself,
// and otherwise in double quotes, with Python's escapes.

const ODD = /[^ -~\u00a0-\ud7ff\ue000-\ufdcf\ufdf0-\ufffc]/u;
const SPECIAL = /["$`\\]/;

function escaped(character: string): string {
  const point = character.codePointAt(0) ?? 0;
  const [letter, digits] = point > 0xffff ? ['U', 8] : point > 0xff ? ['u', 4] : ['x', 2];
  return `\\${letter}${point.toString(16).padStart(digits, '0')}`;
}

function doubleQuoted(text: string, odd: RegExp): string {
  const shown = (character: string): string => {
    if (SPECIAL.test(character)) return `\\${character}`;
    return odd.test(character) ? escaped(character) : character;
  };
  return `"${text.replace(/./gsu, shown)}"`;
}

const isPlain = (text: string): boolean => !ODD.test(text) && !text.includes("'");

export function quote(text: string): string {
  return isPlain(text) ? `'${text}'` : doubleQuoted(text, ODD);
}

export function quoteIfNeeded(text: string): string {
  return isPlain(text) && !text.startsWith('"') ? text : quote(text);
}

export function quoteBytes(bytes: Buffer): string {
  return isUtf8(bytes) ? quote(bytes.toString()) : `b${doubleQuoted(bytes.toString('latin1'), /[^ -~]/)}`;
}
