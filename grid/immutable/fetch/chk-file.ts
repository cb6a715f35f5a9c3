import type { GridFile } from '../../client/grid.js';
import { FormatError } from '../../errors.js';
import { withController } from '../../tasks/abort.js';
import { runPipeline } from '../../tasks/pipeline.js';
import { SharedWork } from '../../tasks/shared-work.js';
import { segmentCount, segmentLength } from '../format/geometry.js';
import type { UriExtension } from '../format/uri-extension.js';
import type { ShareFinder } from './finder.js';
import { Pace, gather, gatherOne } from './gather.js';
import { readingJobs } from './share-reader.js';

/** What one long read fetches at once. */
const BYTES_IN_FLIGHT = 16 * 2 ** 20;
const MAX_SEGMENTS_IN_FLIGHT = 32;

/** The plaintext of a file on the grid, or without a key its ciphertext. */
export class ChkFile implements GridFile {
  readonly size: number;
  readonly segmentSize: number;
  readonly #finder: ShareFinder;
  readonly #key: Buffer | undefined;
  readonly #segments = new SharedWork((segment: number, signal) => this.#fetchSegment(segment, signal));
  readonly #blockPace = new Pace();
  readonly #hashPace = new Pace();

  constructor(
    finder: ShareFinder,
    readonly extension: UriExtension,
    key: Buffer | undefined,
  ) {
    this.#finder = finder;
    this.#key = key;
    this.size = extension.geometry.size;
    this.segmentSize = extension.geometry.segmentSize;
  }

  async read(offset: number, length: number, signal?: AbortSignal): Promise<Buffer> {
    if (!(Number.isSafeInteger(offset) && offset >= 0 && length >= 0)) {
      throw new RangeError(`cannot read ${length} bytes at offset ${offset}`);
    }
    const { segmentSize } = this;
    const end = Math.min(this.size, offset + length);
    if (end <= offset) return Buffer.alloc(0);
    const first = Math.floor(offset / segmentSize);
    const steps = Math.ceil(end / segmentSize) - first;
    const partOf = async (segment: number, signal?: AbortSignal): Promise<Buffer> => {
      const start = segment * segmentSize;
      return (await this.#segments.get(segment, signal)).subarray(Math.max(0, offset - start), end - start);
    };
    if (steps === 1) return partOf(first, signal);

    const result = Buffer.allocUnsafe(end - offset);
    const width = Math.min(MAX_SEGMENTS_IN_FLIGHT, Math.ceil(BYTES_IN_FLIGHT / segmentSize));
    await runPipeline({ steps, width: () => width, signal }, async (index, signal) => {
      const segment = first + index;
      result.set(await partOf(segment, signal), Math.max(0, segment * segmentSize - offset));
    });
    return result;
  }

  /**
   * The ciphertext hash tree alone ties a segment to the cap. Blocks are hashed only when that check fails,
   * to tell which share is to blame.
   */
  #fetchSegment(segment: number, parent: AbortSignal): Promise<Buffer> {
    return withController(parent, async (controller) => {
      const { signal } = controller;
      const { geometry } = this.extension;
      const expected = this.#segmentHash(segment, signal);
      try {
        for (const verified of [false, true]) {
          const [blocks, hash] = await Promise.all([this.#blocks(segment, verified, signal), expected]);
          const bytes = await readingJobs.run(
            'recoverSegment',
            [blocks, geometry, segment, hash, this.#key],
            {
              bytes: segmentLength(geometry, segment),
              transfer: [...blocks.values()],
            },
          );
          if (bytes) return bytes;
        }
      } catch (error) {
        controller.abort(error);
        throw error;
      }
      throw new FormatError(`segment ${segment} of the file was coded wrongly when stored; store it anew`);
    });
  }

  async #segmentHash(segment: number, signal: AbortSignal): Promise<Buffer> {
    const { extension } = this;
    if (segmentCount(extension.geometry) === 1) return extension.ciphertextRoot;
    return gatherOne(
      this.#finder,
      { pace: this.#hashPace, attempt: (share, signal) => share.segmentHash(extension, segment, signal) },
      signal,
    );
  }

  #blocks(segment: number, verified: boolean, signal: AbortSignal): Promise<Map<number, Buffer>> {
    const { extension } = this;
    return gather(
      this.#finder,
      {
        count: extension.geometry.needed,
        pace: this.#blockPace,
        attempt: (share, signal) =>
          verified
            ? share.verifiedBlock(extension, segment, signal)
            : share.unverifiedBlock(extension.geometry, segment, signal),
      },
      signal,
    );
  }
}
