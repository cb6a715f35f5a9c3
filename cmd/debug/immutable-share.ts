import { ChkVerifyCap } from '../../grid/caps/cap.js';
import { toBase32 } from '../../grid/encoding/base32.js';
import { BadShareError } from '../../grid/errors.js';
import { uriExtensionHash } from '../../grid/immutable/format/hashes.js';
import { fieldSize, headerSize, parseHeader, readField } from '../../grid/immutable/format/layout.js';
import type { ShareLayout } from '../../grid/immutable/format/layout.js';
import { readFields } from '../../grid/immutable/format/uri-extension.js';
import type { ShareFile } from '../../grid/storage/disk/share-file.js';
import { readLeases } from '../../grid/storage/disk/stored-leases.js';
import { inBothBases, storageIndexAt, timeLeft } from './share-text.js';
import type { ShareFlags } from './share-text.js';

/** Real ones have about 330 bytes. */
const MAX_EXTENSION_SIZE = 65536;
const FIELD_GROUPS = [
  'size num_segments segment_size needed_shares total_shares',
  'codec_name codec_params tail_codec_params',
  'plaintext_hash plaintext_root_hash crypttext_hash crypttext_root_hash share_root_hash UEB_hash',
].map((names) => names.split(' '));

const row = (label: string, value: string | number): string => `${label.padStart(20)}: ${value}`;

async function readExtension(file: ShareFile, { version, uriExtension }: ShareLayout): Promise<Buffer> {
  const width = fieldSize(version);
  const bytes = await file.read({ offset: uriExtension, length: width + MAX_EXTENSION_SIZE });
  const end = bytes.length < width ? Infinity : width + readField(version, bytes, 0);
  if (end > bytes.length) throw new BadShareError('its URI extension is cut short');
  return bytes.subarray(width, end);
}

function* extensionLines(extension: Buffer, path: string): Generator<string> {
  const hash = uriExtensionHash(extension);
  const fields = readFields(extension).set('UEB_hash', hash);
  const lines = (names: string[]): string[] =>
    names.flatMap((name) => {
      const value = fields.get(name);
      if (!value) return [];
      return row(
        name === 'size' ? 'file_size' : name,
        name.includes('hash') ? toBase32(value) : String(value),
      );
    });
  yield* FIELD_GROUPS.flatMap((names) => ['', ...lines(names)]).slice(1);
  const others = [...fields.keys()].filter((name) => !FIELD_GROUPS.flat().includes(name));
  if (others.length > 0) yield* ['', 'LEFTOVER:', ...lines(others.sort())];

  const index = storageIndexAt(path);
  const number = (name: string): number => Number(fields.get(name)?.toString());
  const encoding = { needed: number('needed_shares'), total: number('total_shares'), size: number('size') };
  if (index && Object.values(encoding).every(Number.isSafeInteger)) {
    yield row('verify-cap', new ChkVerifyCap(index, { ...encoding, uriExtensionHash: hash }).reveal());
  }
}

function offsetLines({ container: { dataOffset, length } }: ShareFile, layout: ShareLayout): string[] {
  const sections = Object.entries({
    'block data': layout.blocks,
    plaintext_hash_tree: layout.unused,
    crypttext_hash_tree: layout.ciphertextTree,
    block_hashes: layout.blockTree,
    share_hashes: layout.shareChain,
    uri_extension: layout.uriExtension,
  });
  return [
    ...['', ' Section Offsets:', row('share data', dataOffset)],
    ...sections.map(([name, offset]) => `  ${row(name, inBothBases(dataOffset + offset))}`),
    row('leases', dataOffset + length),
  ];
}

/** Lines come as they are known, so that a damaged share shows what is left of it. */
export async function* immutableShareLines(
  file: ShareFile,
  path: string,
  flags: ShareFlags,
): AsyncGenerator<string> {
  if (!flags.leasesOnly) {
    const layout = parseHeader(await file.read({ offset: 0, length: headerSize(2) }));
    yield row('version', layout.version);
    const extension = await readExtension(file, layout);
    yield* extensionLines(extension, path);
    yield* ['', ' Size of data within the share:', row('data', layout.unused - layout.blocks)];
    yield* [row('uri-extension', extension.length), row('validation', layout.uriExtension - layout.unused)];
    if (flags.offsets) yield* offsetLines(file, layout);
  }
  const leases = (await readLeases(file)).map(
    ({ slot, owner, expiry }) => ` Lease #${slot}: owner=${owner}, expire in ${timeLeft(expiry)}`,
  );
  yield* ['', ...(leases.length > 0 ? leases : [' No leases.']), ''];
}
