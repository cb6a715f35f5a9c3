import type { Upload } from '../../disk/upload.js';
import { Refusal } from './refusal.js';
import { sameSecret } from './secrets.js';

interface Entry {
  readonly secret: Buffer;
  readonly upload: Upload;
}

const keyOf = (storageIndex: Buffer, number: number): string => `${storageIndex.toString('hex')}/${number}`;

/** The unfinished uploads. They outlive connections, and several clients may each have one of the same share. */
export class Uploads {
  readonly #open = new Map<string, Set<Entry>>();

  add(storageIndex: Buffer, number: number, secret: Buffer, upload: Upload): void {
    const key = keyOf(storageIndex, number);
    const entries = this.#open.get(key) ?? new Set();
    const entry = { secret, upload };
    this.#open.set(key, entries.add(entry));
    upload.onEnd(() => {
      entries.delete(entry);
      if (entries.size === 0) this.#open.delete(key);
    });
  }

  own(storageIndex: Buffer, number: number, secret: Buffer): Upload | undefined {
    const entries = this.#open.get(keyOf(storageIndex, number)) ?? [];
    return [...entries].find((entry) => sameSecret(entry.secret, secret))?.upload;
  }

  /** As `own`, but refuses when the share is being uploaded under other secrets only. */
  claim(storageIndex: Buffer, number: number, secret: Buffer): Upload | undefined {
    const upload = this.own(storageIndex, number, secret);
    if (!upload && this.#open.has(keyOf(storageIndex, number))) throw new Refusal(401, 'wrong upload secret');
    return upload;
  }

  async abortAll(): Promise<void> {
    const entries = [...this.#open.values()].flatMap((set) => [...set]);
    await Promise.allSettled(entries.map(({ upload }) => upload.abort()));
  }
}
