import { TahoeError } from '../../grid/errors.js';

/** Bytes that are not SFTP. */
export class ProtocolError extends TahoeError {}

/** Takes the fields of a packet in turn. Strings share the packet's memory. */
export class FieldReader {
  #at = 0;

  constructor(private readonly packet: Buffer) {}

  byte(): number {
    return this.packet.readUInt8(this.#skip(1));
  }

  uint32(): number {
    return this.packet.readUInt32BE(this.#skip(4));
  }

  /** Inexact from 2^53 on, which is far beyond the largest file. */
  uint64(): number {
    return this.uint32() * 2 ** 32 + this.uint32();
  }

  string(): Buffer {
    const start = this.#skip(this.uint32());
    return this.packet.subarray(start, this.#at);
  }

  #skip(count: number): number {
    if (count > this.packet.length - this.#at) throw new ProtocolError('the packet is cut short');
    this.#at += count;
    return this.#at - count;
  }
}

/** A number is a uint32, a bigint a uint64, and text or bytes a string. */
export type Field = number | bigint | string | Buffer;

function sizeOf(field: Field): number {
  if (typeof field === 'number') return 4;
  return typeof field === 'bigint' ? 8 : 4 + Buffer.byteLength(field);
}

/** A whole packet, with its length in front. */
export function encodePacket(type: number, fields: readonly Field[]): Buffer {
  const packet = Buffer.allocUnsafe(fields.reduce<number>((size, field) => size + sizeOf(field), 5));
  let at = packet.writeUInt8(type, packet.writeUInt32BE(packet.length - 4));
  for (const field of fields) {
    if (typeof field === 'number') at = packet.writeUInt32BE(field, at);
    else if (typeof field === 'bigint') at = packet.writeBigUInt64BE(field, at);
    else {
      const length = typeof field === 'string' ? packet.write(field, at + 4) : field.copy(packet, at + 4);
      at = packet.writeUInt32BE(length, at) + length;
    }
  }
  return packet;
}
