const MAGIC = Buffer.from('d9d505f920a163d7', 'hex');
const HEADER_BYTES = 28;
const CHECKSUM_STRIDE = 200;

const isBlockSize = (size: number): boolean => size >= 32 && size <= 65_536 && (size & (size - 1)) === 0;

function checksum(page: Buffer, nonce: number): number {
  let sum = nonce;
  for (let at = page.length - CHECKSUM_STRIDE; at > 0; at -= CHECKSUM_STRIDE) sum += page.readUInt8(at);
  return sum >>> 0;
}

/** Undoes, in place, the transaction that SQLite's rollback journal describes. sql.js sees only the one file. */
export function rollBack(database: Buffer, journal: Buffer): Buffer {
  const hasHeader = (at: number): boolean =>
    at + HEADER_BYTES <= journal.length && journal.subarray(at, at + MAGIC.length).equals(MAGIC);
  if (!hasHeader(0)) return database;
  const [sectorSize, pageSize] = [journal.readUInt32BE(20), journal.readUInt32BE(24)];
  if (!isBlockSize(sectorSize) || !isBlockSize(pageSize)) return database;
  const restored = database.subarray(0, journal.readUInt32BE(16) * pageSize);
  for (let at = 0; hasHeader(at); at = Math.ceil(at / sectorSize) * sectorSize) {
    let records = journal.readUInt32BE(at + 8);
    const nonce = journal.readUInt32BE(at + 12);
    for (at += sectorSize; records-- > 0; at += pageSize + 8) {
      if (at + pageSize + 8 > journal.length) return restored;
      const offset = (journal.readUInt32BE(at) - 1) * pageSize;
      const page = journal.subarray(at + 4, at + 4 + pageSize);
      if (offset < 0 || checksum(page, nonce) !== journal.readUInt32BE(at + 4 + pageSize)) return restored;
      if (offset < restored.length) page.copy(restored, offset);
    }
  }
  return restored;
}
