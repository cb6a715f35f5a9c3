import { faint, fit, strong, toned, widthOf } from './line.js';
import type { Line } from './line.js';

const GAP = 2;
const LABEL_WIDTH = 11;
const MIN_STRETCHED = 8;

export interface Size {
  readonly width: number;
  readonly height: number;
}

export interface Column {
  readonly title: string;
  readonly align?: 'right';
  /** This column is cut when the table is too wide. */
  readonly gives?: boolean;
}

export function heading(title: string, width: number, note = ''): Line {
  const right = note && ` ${note}`;
  return [strong(title), faint(` ${'─'.repeat(Math.max(0, width - widthOf([title, right]) - 1))}${right}`)];
}

export function labelled(label: string, ...value: Line[]): Line {
  return [fit(faint(label), LABEL_WIDTH), value];
}

/** The line of titles, and then a line for each row. */
export function table(columns: readonly Column[], rows: readonly (readonly Line[])[], width: number): Line[] {
  const all = [columns.map(({ title }) => faint(title)), ...rows];
  const widths = columns.map((_, index) => Math.max(...all.map((row) => widthOf(row[index] ?? ''))));
  const giving = columns.flatMap(({ gives }, index) => (gives ? [index] : []));
  let excess = widths.reduce((sum, each) => sum + each + GAP, -GAP) - width;
  for (const index of giving.sort((a, b) => (widths[b] ?? 0) - (widths[a] ?? 0))) {
    const given = Math.max(0, Math.min(excess, (widths[index] ?? 0) - MIN_STRETCHED));
    widths[index] = (widths[index] ?? 0) - given;
    excess -= given;
  }
  return all.map((row) =>
    columns.map(({ align }, index) => [
      index > 0 ? ' '.repeat(GAP) : '',
      fit(row[index] ?? '', widths[index] ?? 0, align),
    ]),
  );
}

export interface Page<T> {
  readonly items: readonly T[];
  readonly chosen: T | undefined;
  /** Such as "9-16 of 40", or empty when all items are shown. */
  readonly note: string;
}

/** The items around the cursor that fit in `height` lines. */
export function pageOf<T>(all: readonly T[], cursor: number, height: number): Page<T> {
  const room = Math.max(1, height);
  const index = Math.min(cursor, all.length - 1);
  const first = Math.max(0, Math.min(index - Math.floor(room / 2), all.length - room));
  const items = all.slice(first, first + room);
  const note = items.length < all.length ? `${first + 1}-${first + items.length} of ${all.length}` : '';
  return { items, chosen: all[index], note };
}

/** A page as a table, with a mark on the chosen row. */
export function pageTable<T>(
  page: Page<T>,
  columns: readonly Column[],
  cells: (item: T) => Line[],
  width: number,
): Line[] {
  const chosenRow = page.items.findIndex((item) => item === page.chosen) + 1;
  return table(columns, page.items.map(cells), width - 2).map((line, row) => [
    row > 0 && row === chosenRow ? toned('accent', '> ') : '  ',
    line,
  ]);
}

/** Exactly `height` lines. */
export function filled(lines: readonly Line[], height: number): Line[] {
  return Array.from({ length: Math.max(0, height) }, (_, index) => lines[index] ?? '');
}

export function sideBySide(left: readonly Line[], right: readonly Line[], leftWidth: number): Line[] {
  return filled(left, Math.max(left.length, right.length)).map((line, index) => [
    fit(line, leftWidth),
    right[index] ?? '',
  ]);
}
