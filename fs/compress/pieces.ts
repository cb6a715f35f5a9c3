import { LRUCache } from 'lru-cache';
import type { ByteSource } from '../../grid/client/grid.js';

/** Content that comes in numbered pieces. */
export interface Pieces {
  readonly size: number;
  locate(offset: number): { index: number; start: number };
  load(index: number, signal?: AbortSignal): Promise<Buffer>;
}

export function recentPieces(maxBytes: number): LRUCache<number, Buffer> {
  return new LRUCache({ maxSize: maxBytes, sizeCalculation: (piece) => piece.length + 256 });
}

/** Reads any range. Reads that run at once or follow each other load a piece once. */
export function sourceOf(pieces: Pieces, recent: LRUCache<number, Buffer>): ByteSource {
  const loading = new Map<number, Promise<Buffer>>();
  const load = async (index: number, signal?: AbortSignal): Promise<Buffer> => {
    const piece = await pieces.load(index, signal).finally(() => loading.delete(index));
    recent.set(index, piece);
    return piece;
  };
  const pieceAt = async (index: number, signal?: AbortSignal): Promise<Buffer> => {
    signal?.throwIfAborted();
    const known = recent.get(index);
    if (known) return known;
    const shared = loading.get(index);
    // Another read's load may end by that read's signal.
    if (shared) return shared.catch(() => pieceAt(index, signal));
    const own = load(index, signal);
    loading.set(index, own);
    return own;
  };
  return {
    size: pieces.size,
    async read(offset, length, signal) {
      const end = Math.min(offset + length, pieces.size);
      const parts: Buffer[] = [];
      for (let at = offset; at < end;) {
        const { index, start } = pieces.locate(at);
        const part = (await pieceAt(index, signal)).subarray(at - start, end - start);
        if (part.length === 0) throw new RangeError(`piece ${index} ends before byte ${at}`);
        if (part.length === end - offset) return part;
        parts.push(part);
        at += part.length;
      }
      return Buffer.concat(parts);
    },
  };
}
