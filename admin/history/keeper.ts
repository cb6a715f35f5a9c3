import { fork } from 'node:child_process';
import { TahoeError } from '../../grid/errors.js';
import { unpackFailure } from '../../grid/workers/messages.js';
import type { JobReply } from '../../grid/workers/messages.js';
import type * as database from './database.js';

type Jobs = typeof database;

const DATABASE = new URL('./database.js', import.meta.url).href;
const DEADLINE_MS = 30_000;

/**
 * A child process that holds the database, and takes one job at a time. In a thread, sql.js would add over
 * 100 MB to the daemon, and keep them.
 */
export class Keeper {
  readonly #child = fork(new URL('./keeper-main.js', import.meta.url), {
    // Optimizing SQLite's code takes more memory than running it does.
    execArgv: ['--no-wasm-tier-up', '--no-wasm-dynamic-tiering', '--max-semi-space-size=1'],
    serialization: 'advanced',
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  #caller: { resolve(value: unknown): void; reject(error: Error): void } | undefined;
  #lost: Error | undefined;

  constructor() {
    this.#child
      .on('error', ({ message }) => this.#lose(message))
      .on('exit', (code, signal) => this.#lose(signal ?? `exit code ${String(code)}`))
      .on('message', (reply: JobReply) => {
        if ('failure' in reply) this.#caller?.reject(unpackFailure(reply.failure));
        else this.#caller?.resolve(reply.result);
      });
    // Only the deadline of a job keeps the parent alive.
    this.#child.unref();
    this.#child.channel?.unref();
  }

  get isLost(): boolean {
    return this.#lost !== undefined;
  }

  async run<Name extends keyof Jobs>(
    name: Name,
    ...args: Parameters<Jobs[Name]>
  ): Promise<Awaited<ReturnType<Jobs[Name]>>> {
    const deadline = setTimeout(() => {
      this.#child.kill('SIGKILL');
      this.#lose(`no answer within ${DEADLINE_MS / 1000} s`);
    }, DEADLINE_MS);
    const reply = new Promise((resolve, reject) => {
      this.#caller = { resolve, reject };
      this.#child.send({ id: 0, module: DATABASE, name, args });
    });
    return (await reply.finally(() => clearTimeout(deadline))) as Awaited<ReturnType<Jobs[Name]>>;
  }

  end(): void {
    if (this.#child.connected) this.#child.disconnect();
  }

  #lose(why: string): void {
    this.#lost ??= new TahoeError(`the process that keeps the history ended (${why})`);
    this.#caller?.reject(this.#lost);
  }
}
