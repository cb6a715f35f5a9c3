/** The first items that take at most `maxBytes` as JSON. */
export function fitting<Item>(items: readonly Item[], maxBytes: number): Item[] {
  let room = maxBytes;
  return items.filter((item) => room >= 0 && (room -= Buffer.byteLength(JSON.stringify(item)) + 1) >= 0);
}
