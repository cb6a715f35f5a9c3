import stringWidth from 'string-width';
import { safeLine } from '../../text/safe-line.js';

const STYLES = {
  plain: { colour: '', mono: '' },
  strong: { colour: '1', mono: '1' },
  faint: { colour: '2', mono: '2' },
  chosen: { colour: '7', mono: '7' },
  accent: { colour: '36', mono: '' },
  second: { colour: '35', mono: '' },
  good: { colour: '32', mono: '' },
  warning: { colour: '33', mono: '1' },
  bad: { colour: '31', mono: '1' },
};
// Invisible characters, direction marks among them, and halves of surrogate pairs.
const INVISIBLE = /[\p{Cf}\p{Cs}]/gu;
// What the views draw with: each of these takes one column, and is quicker counted than measured.
const NARROW = /^[ -~·…←-↓─-▟■●○✗]*$/;
const graphemes = new Intl.Segmenter();

export type Tone = keyof typeof STYLES;

interface Span {
  readonly text: string;
  readonly tone: Tone;
}

/** Any text may go into a line: it is made harmless before it is measured, cut or painted. */
export type Line = string | Span | readonly Line[];

export const toned = (tone: Tone, text: string): Span => ({ tone, text });
export const faint = (text: string): Span => toned('faint', text);
export const strong = (text: string): Span => toned('strong', text);

const measure = (text: string): number => (NARROW.test(text) ? text.length : stringWidth(text));

function harmless(text: string): string {
  return safeLine(text).replace(
    INVISIBLE,
    (mark) => `\\u${(mark.codePointAt(0) ?? 0).toString(16).padStart(4, '0')}`,
  );
}

function spansOf(line: Line): Span[] {
  if (typeof line === 'string') return [toned('plain', harmless(line))];
  return 'tone' in line ? [toned(line.tone, harmless(line.text))] : line.flatMap(spansOf);
}

export function widthOf(line: Line): number {
  return spansOf(line).reduce((sum, { text }) => sum + measure(text), 0);
}

/** As much of one end of `text` as fits. */
function take(text: string, width: number, end: 'head' | 'tail'): string {
  const pieces = Array.from(graphemes.segment(text), ({ segment }) => segment);
  if (end === 'tail') pieces.reverse();
  let room = width;
  const over = pieces.findIndex((piece) => (room -= measure(piece)) < 0);
  const kept = over < 0 ? pieces : pieces.slice(0, over);
  return (end === 'tail' ? kept.reverse() : kept).join('');
}

export function cut(line: Line, width: number): Line {
  if (widthOf(line) <= width) return line;
  if (width < 1) return '';
  const kept: Span[] = [];
  let room = width - 1;
  for (const { tone, text } of spansOf(line)) {
    if (measure(text) > room) return [...kept, toned(tone, `${take(text, room, 'head')}…`)];
    kept.push(toned(tone, text));
    room -= measure(text);
  }
  return kept;
}

/** Drops the middle, since both ends of a path say something. */
export function cutPath(path: string, width: number): string {
  const text = harmless(path);
  if (measure(text) <= width) return text;
  const head = Math.floor(width / 3);
  return `${take(text, head, 'head')}…${take(text, width - head - 1, 'tail')}`;
}

export function fit(line: Line, width: number, align: 'left' | 'right' = 'left'): Line {
  const kept = cut(line, width);
  const gap = ' '.repeat(Math.max(0, width - widthOf(kept)));
  return align === 'left' ? [kept, gap] : [gap, kept];
}

/** `left` gives way to `right`. */
export function spread(left: Line, right: Line, width: number): Line {
  return [fit(left, width - widthOf(right) - 1), ' ', right];
}

export function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  for (const word of harmless(text).split(' ')) {
    const joined = `${lines.at(-1) ?? ''} ${word}`;
    if (lines.length > 0 && measure(joined) <= width) lines[lines.length - 1] = joined;
    else lines.push(word);
  }
  return lines;
}

export function plainText(line: Line): string {
  return spansOf(line)
    .map(({ text }) => text)
    .join('')
    .trimEnd();
}

export function styledText(line: Line, palette: 'colour' | 'mono'): string {
  const styled = ({ tone, text }: Span): string => {
    const code = STYLES[tone][palette];
    return code && text ? `\x1b[${code}m${text}\x1b[0m` : text;
  };
  return spansOf(line).map(styled).join('');
}
