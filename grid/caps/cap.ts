import { inspect } from 'node:util';
import { taggedHash } from '../crypto/tagged-hash.js';
import { toBase32 } from '../encoding/base32.js';

export const KEY_LENGTH = 16;

/** Keys live in private fields, and every way of printing a cap is redacted, except `reveal`. */
abstract class RedactedCap {
  /** The word after `URI:`. */
  abstract get scheme(): string;
  /** What follows the scheme. */
  abstract revealFields(): string;

  reveal(): string {
    return `URI:${this.scheme}:${this.revealFields()}`;
  }

  toString(): string {
    return `URI:${this.scheme}:<redacted>`;
  }

  toJSON(): string {
    return this.toString();
  }

  [inspect.custom](): string {
    return this.toString();
  }
}

export class LiteralCap extends RedactedCap {
  readonly kind = 'literal';
  readonly scheme = 'LIT';
  readonly #data: Buffer;

  constructor(data: Buffer) {
    super();
    this.#data = data;
  }

  get data(): Buffer {
    return this.#data;
  }

  get size(): number {
    return this.#data.length;
  }

  revealFields(): string {
    return toBase32(this.#data);
  }

  readOnly(): this {
    return this;
  }

  /** A literal is held in its cap, so there is nothing to verify. */
  verifier(): undefined {
    return undefined;
  }
}

/** What the read cap and the verify cap of an immutable file have in common. */
export interface ChkParameters {
  readonly uriExtensionHash: Buffer;
  readonly needed: number;
  readonly total: number;
  readonly size: number;
}

abstract class ChkFamily extends RedactedCap implements ChkParameters {
  readonly uriExtensionHash: Buffer;
  readonly needed: number;
  readonly total: number;
  readonly size: number;

  constructor(parameters: ChkParameters) {
    super();
    this.uriExtensionHash = parameters.uriExtensionHash;
    this.needed = parameters.needed;
    this.total = parameters.total;
    this.size = parameters.size;
  }

  protected fieldsAfter(first: Buffer): string {
    return [toBase32(first), toBase32(this.uriExtensionHash), this.needed, this.total, this.size].join(':');
  }

  readOnly(): this {
    return this;
  }
}

export function chkStorageIndex(key: Uint8Array): Buffer {
  return taggedHash('allmydata_immutable_key_to_storage_index_v1', key, KEY_LENGTH);
}

export class ChkCap extends ChkFamily {
  readonly kind = 'chk';
  readonly scheme = 'CHK';
  readonly #key: Buffer;

  constructor(key: Buffer, parameters: ChkParameters) {
    super(parameters);
    this.#key = key;
  }

  get key(): Buffer {
    return this.#key;
  }

  revealFields(): string {
    return this.fieldsAfter(this.#key);
  }

  verifier(): ChkVerifyCap {
    return new ChkVerifyCap(chkStorageIndex(this.#key), this);
  }
}

export class ChkVerifyCap extends ChkFamily {
  readonly kind = 'chk-verify';
  readonly scheme = 'CHK-Verifier';

  constructor(
    readonly storageIndex: Buffer,
    parameters: ChkParameters,
  ) {
    super(parameters);
  }

  revealFields(): string {
    return this.fieldsAfter(this.storageIndex);
  }

  verifier(): this {
    return this;
  }
}

export type MutableFormat = 'SDMF' | 'MDMF';

abstract class MutableFamily extends RedactedCap {
  readonly #authority: Buffer;
  protected abstract readonly suffix: string;

  constructor(
    readonly format: MutableFormat,
    authority: Buffer,
    readonly fingerprint: Buffer,
  ) {
    super();
    this.#authority = authority;
  }

  protected get authority(): Buffer {
    return this.#authority;
  }

  get scheme(): string {
    return (this.format === 'SDMF' ? 'SSK' : 'MDMF') + this.suffix;
  }

  revealFields(): string {
    return `${toBase32(this.#authority)}:${toBase32(this.fingerprint)}`;
  }
}

export class MutableWriteCap extends MutableFamily {
  readonly kind = 'mutable-write';
  protected readonly suffix = '';

  get writeKey(): Buffer {
    return this.authority;
  }

  readOnly(): MutableReadCap {
    const readKey = taggedHash('allmydata_mutable_writekey_to_readkey_v1', this.writeKey, KEY_LENGTH);
    return new MutableReadCap(this.format, readKey, this.fingerprint);
  }

  verifier(): MutableVerifyCap {
    return this.readOnly().verifier();
  }
}

export class MutableReadCap extends MutableFamily {
  readonly kind = 'mutable-read';
  protected readonly suffix = '-RO';

  get readKey(): Buffer {
    return this.authority;
  }

  readOnly(): this {
    return this;
  }

  verifier(): MutableVerifyCap {
    const index = taggedHash('allmydata_mutable_readkey_to_storage_index_v1', this.readKey, KEY_LENGTH);
    return new MutableVerifyCap(this.format, index, this.fingerprint);
  }
}

export class MutableVerifyCap extends MutableFamily {
  readonly kind = 'mutable-verify';
  protected readonly suffix = '-Verifier';

  get storageIndex(): Buffer {
    return this.authority;
  }

  readOnly(): this {
    return this;
  }

  verifier(): this {
    return this;
  }
}

export type ImmutableCap = LiteralCap | ChkCap;
export type MutableCap = MutableWriteCap | MutableReadCap;
/** A cap that can read a file. */
export type FileCap = ImmutableCap | MutableCap;
export type FileVerifyCap = ChkVerifyCap | MutableVerifyCap;

/** A directory is a file whose content is a table of entries. */
abstract class DirectoryFamily<File extends FileCap | FileVerifyCap> extends RedactedCap {
  constructor(readonly file: File) {
    super();
  }

  get scheme(): string {
    return `DIR2-${this.file.scheme}`.replace('-SSK', '');
  }

  revealFields(): string {
    return this.file.revealFields();
  }
}

export class DirectoryCap<File extends FileCap = FileCap> extends DirectoryFamily<File> {
  readonly kind = 'directory';

  isWritable(): this is DirectoryCap<MutableWriteCap> {
    return this.file.kind === 'mutable-write';
  }

  readOnly(): DirectoryCap {
    return new DirectoryCap(this.file.readOnly());
  }

  verifier(): DirectoryVerifyCap | undefined {
    const file = this.file.verifier();
    return file && new DirectoryVerifyCap(file);
  }
}

export class DirectoryVerifyCap extends DirectoryFamily<FileVerifyCap> {
  readonly kind = 'directory-verify';

  readOnly(): this {
    return this;
  }

  verifier(): this {
    return this;
  }
}

/** A cap of a kind that this program does not know. It is carried along as the text it came in. */
export class UnknownCap extends RedactedCap {
  readonly kind = 'unknown';
  readonly scheme = 'unknown';
  readonly #text: string;

  constructor(text: string) {
    super();
    this.#text = text;
  }

  revealFields(): string {
    return this.#text;
  }

  override reveal(): string {
    return this.#text;
  }
}

export type KnownCap = FileCap | FileVerifyCap | DirectoryCap | DirectoryVerifyCap;
export type Cap = KnownCap | UnknownCap;

export function isMutable(cap: KnownCap): boolean {
  return ('file' in cap ? cap.file : cap) instanceof MutableFamily;
}

export function isWritable(cap: KnownCap): boolean {
  return ('file' in cap ? cap.file : cap).kind === 'mutable-write';
}
