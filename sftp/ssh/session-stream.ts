import { Duplex } from 'node:stream';
import type { ServerChannel } from 'ssh2';

/**
 * A channel as a stream that keeps Node's rules. ssh2's own cannot be destroyed, never finishes a write once
 * the peer has gone, and heeds only the window that the peer claims, not whether it reads.
 */
export class SessionStream extends Duplex {
  readonly #channel: ServerChannel;
  readonly #whenClear: (send: () => void) => void;
  #finishWrite: (() => void) | undefined;
  #isPeerGone = false;
  bytesReceived = 0;
  bytesSent = 0;

  /** `whenClear` calls back once the connection can take more. */
  constructor(channel: ServerChannel, whenClear: (send: () => void) => void) {
    super({ highWaterMark: 256 * 1024 });
    this.#channel = channel;
    this.#whenClear = whenClear;
    channel.on('data', (chunk: Buffer) => {
      this.bytesReceived += chunk.length;
      if (!this.destroyed && !this.push(chunk)) channel.pause();
    });
    channel.on('end', () => this.push(null));
    channel.on('error', () => this.losePeer());
  }

  /** What has arrived and is not read yet. */
  get unreadBytes(): number {
    return this.#channel.readableLength;
  }

  /** What has arrived can still be read. What is written from now on is dropped. */
  losePeer(): void {
    this.#isPeerGone = true;
    this.#written();
  }

  /** Sends what is still waiting, then the exit status, and closes the channel. */
  async finish(status: number): Promise<void> {
    if (!this.destroyed && !this.writableFinished)
      await new Promise((resolve) => this.once('finish', resolve).once('close', resolve).end());
    if (!this.#isPeerGone) {
      this.#channel.exit(status);
      this.#channel.end();
    }
    this.destroy();
  }

  override _read(): void {
    this.#channel.resume();
  }

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    if (this.#isPeerGone) {
      done();
      return;
    }
    this.#finishWrite = done;
    this.#whenClear(() => {
      if (this.#isPeerGone || this.destroyed) return;
      this.bytesSent += chunk.length;
      this.#channel.write(chunk, () => this.#written());
    });
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#channel.resume();
    done(error);
  }

  #written(): void {
    const done = this.#finishWrite;
    this.#finishWrite = undefined;
    done?.();
  }
}
