import { MAX_PACKET_BYTES } from './limits.js';
import { ProtocolError } from './wire.js';

/** A type, and a request id or a version. */
const MIN_PACKET_BYTES = 5;

/** Cuts a stream into packets. A byte is copied once if its packet spans chunks, and otherwise not at all. */
export class Framer {
  readonly #chunks: Buffer[] = [];
  /** The length field or the packet that is being put together. */
  #partial: Buffer | undefined;
  #filled = 0;
  #length: number | undefined;

  /** Whether the stream could end here. */
  get isBetweenPackets(): boolean {
    return this.#chunks.length === 0 && !this.#partial && this.#length === undefined;
  }

  push(chunk: Buffer): void {
    if (chunk.length > 0) this.#chunks.push(chunk);
  }

  /** The next packet without its length field, if all of it has come. */
  next(): Buffer | undefined {
    const length = (this.#length ??= this.#take(4)?.readUInt32BE());
    if (length === undefined) return undefined;
    if (length < MIN_PACKET_BYTES || length > MAX_PACKET_BYTES) {
      throw new ProtocolError(
        `expected a packet of ${MIN_PACKET_BYTES} to ${MAX_PACKET_BYTES} bytes, received one of ${length}`,
      );
    }
    const packet = this.#take(length);
    if (packet) this.#length = undefined;
    return packet;
  }

  #take(count: number): Buffer | undefined {
    for (let chunk = this.#chunks[0]; chunk; chunk = this.#chunks[0]) {
      const part = chunk.subarray(0, count - this.#filled);
      if (part.length === chunk.length) this.#chunks.shift();
      else this.#chunks[0] = chunk.subarray(part.length);
      if (part.length === count) return part;
      const whole = (this.#partial ??= Buffer.allocUnsafe(count));
      this.#filled += part.copy(whole, this.#filled);
      if (this.#filled < count) continue;
      this.#partial = undefined;
      this.#filled = 0;
      return whole;
    }
    return undefined;
  }
}
