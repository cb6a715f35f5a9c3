/** In code points, as Tahoe-LAFS counts. */
export function widthOf(text: string): number {
  return Array.from(text).length;
}

/** By code point, as Tahoe-LAFS sorts. UTF-8 keeps that order, and UTF-16 does not. */
export function sortedByName<Value>(entries: Iterable<[string, Value]>): [string, Value][] {
  return Array.from(entries, (entry) => ({ entry, key: Buffer.from(entry[0]) }))
    .sort((a, b) => a.key.compare(b.key))
    .map(({ entry }) => entry);
}

/** Tahoe-LAFS's layout: a lone column and columns of caps go to the left, all others to the right. */
export function alignColumns(rows: readonly string[][]): string[] {
  const columns = (rows[0] ?? []).map((_, index, { length }) => ({
    width: rows.reduce((most, row) => Math.max(most, widthOf(row[index] ?? '')), 0),
    left: length === 1 || rows.some((row) => row[index]?.startsWith('URI')),
  }));
  return rows.map((row) =>
    columns
      .map(({ width, left }, index) => {
        const cell = row[index] ?? '';
        const padding = ' '.repeat(width - widthOf(cell));
        if (!left) return padding + cell;
        return index === columns.length - 1 ? cell : cell + padding;
      })
      .filter((cell, index) => cell !== '' || index < columns.length - 1)
      .join(' '),
  );
}
