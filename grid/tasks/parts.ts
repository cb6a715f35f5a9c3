interface Part {
  close(): Promise<void> | void;
}

/** Takes charge of closing a part, and returns it. */
export type Keep = <Kept extends Part>(part: Kept) => Kept;

/**
 * Opens a whole that is made of parts. They close in the reverse of the order they were kept in, even when
 * one fails to: on `close`, or at once when `open` fails.
 */
export async function openParts<Whole extends object>(
  open: (keep: Keep) => Promise<Whole>,
): Promise<Whole & { close(): Promise<void> }> {
  const parts: Part[] = [];
  async function close(): Promise<void> {
    try {
      await parts.pop()?.close();
    } finally {
      if (parts.length > 0) await close();
    }
  }
  try {
    const whole = await open((part) => {
      parts.push(part);
      return part;
    });
    return { ...whole, close };
  } catch (error) {
    await close();
    throw error;
  }
}
