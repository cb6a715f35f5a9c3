import { hasProgressLine, printNotice } from '../cli/terminal.js';
import type { Content } from '../gateway/client.js';
import type { Bar, Transferred } from './progress-bar.js';

const DELAY_MS = 500;
const FRAME_MS = 125;

/** Counts a transfer, and draws it on a terminal once it has lasted a moment. */
export class Progress implements Transferred {
  bytes = 0;
  totalBytes: number | undefined;
  files = 0;
  totalFiles = 0;
  readonly startedAt = performance.now();
  #bar: Bar | undefined;
  #timer: NodeJS.Timeout | undefined;

  /** `wanted` is false when the data itself uses the terminal. */
  static async during<Result>(work: (progress: Progress) => Promise<Result>, wanted = true): Promise<Result> {
    const progress = new Progress();
    if (wanted && hasProgressLine()) progress.#drawAfter(DELAY_MS);
    try {
      return await work(progress);
    } finally {
      clearTimeout(progress.#timer);
      progress.#timer = undefined;
      progress.#erase();
    }
  }

  /** The same content, counted as it passes. */
  counting({ chunks, size }: Content): Content {
    const count = (bytes: number): number => (this.bytes += bytes);
    async function* counted(): AsyncGenerator<Uint8Array> {
      for await (const chunk of chunks) {
        count(chunk.length);
        yield chunk;
      }
    }
    return { size, chunks: counted() };
  }

  /** As `counting`, for content that is the whole transfer. */
  following(content: Content): Content {
    this.totalBytes = content.size;
    return this.counting(content);
  }

  notice(line: string): void {
    this.#erase();
    printNotice(line);
  }

  #drawAfter(delay: number): void {
    // A bar that cannot be drawn must not end the transfer.
    this.#timer = setTimeout(() => void this.#draw().catch(() => undefined), delay);
  }

  async #draw(): Promise<void> {
    const { openBar } = await import('./progress-bar.js');
    if (!this.#timer) return;
    (this.#bar ??= openBar()).draw(this);
    this.#drawAfter(FRAME_MS);
  }

  #erase(): void {
    this.#bar?.close();
    this.#bar = undefined;
  }
}
