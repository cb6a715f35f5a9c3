// Ways to damage a share file, in each part of each share format.
import { readFileSync, rmSync, truncateSync } from 'node:fs';
import { corruptShare } from '../../support/test-grid.js';

const CONTAINER_HEADER = { CHK: 12, SDMF: 468, MDMF: 468 };

/** An offset within each part. `field(at)` reads the low 32 bits of an offset in the header. */
const PARTS = {
  CHK: {
    version: () => 3,
    'offset of blocks': () => 15,
    'offset of a tree': () => 27,
    'offset of the extension': () => 35,
    'first block': (field) => field(12),
    'last block': (field) => field(16) - 1,
    'ciphertext root': (field) => field(20),
    'ciphertext leaf': (field) => field(24) - 1,
    'block root': (field) => field(24),
    'block leaf': (field) => field(28) - 1,
    'chain number': (field) => field(28) + 1,
    'chain hash': (field) => field(32) - 1,
    'extension length': (field) => field(32) + 3,
    extension: (field) => field(32) + 100,
  },
  SDMF: {
    'signed header': () => 20,
    offsets: () => 90,
    'public key': () => 200,
    signature: (field) => field(75) + 5,
    chain: (field) => field(79) + 5,
    'block tree': (field) => field(83) + 5,
    block: (field) => field(87) + 5,
    'private key': (field) => field(95) + 500,
  },
  MDMF: {
    'signed header': () => 20,
    offsets: () => 106,
    'private key': (field) => field(63) + 500,
    chain: (field) => field(71) + 5,
    signature: (field) => field(79) + 5,
    'public key': (field) => field(87) + 100,
    salt: (field) => field(103) + 5,
    block: (field) => field(111) - 1,
    'block tree': (field) => field(111) + 5,
  },
};

/** `[name, damage(path)]` for each way to damage a share of this format. */
export function damages(format) {
  const start = CONTAINER_HEADER[format];
  const ways = Object.entries(PARTS[format]).flatMap(([part, locate]) => {
    const offset = (path) => locate((at) => readFileSync(path).readUInt32BE(start + at));
    return [
      [`flipped ${part}`, (path) => corruptShare({ path }, offset(path))],
      [`cut at ${part}`, (path) => truncateSync(path, start + offset(path))],
    ];
  });
  return [['deleted', (path) => rmSync(path)], ...ways];
}
