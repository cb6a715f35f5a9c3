import { TahoeError } from '../../grid/errors.js';
import type { Content } from '../gateway/client.js';
import { describe } from '../gateway/description.js';
import { routeOf } from '../gateway/grid-path.js';
import type { Session } from '../gateway/session.js';
import { localFilePath, writeNamedFile } from './local-file.js';
import { Progress } from './progress.js';

/** Stops when a write fails. `runProgram` reports why, unless the reader has merely left. */
async function writeOut({ chunks }: Content): Promise<void> {
  for await (const chunk of chunks) {
    if (await new Promise((resolve) => process.stdout.write(chunk, resolve))) return;
  }
}

export async function get({ gateway, resolve }: Session, remote: string, local: string): Promise<void> {
  const target = local === '-' ? undefined : localFilePath(local);
  const path = await resolve(remote);
  await Progress.during(
    async (progress) => {
      // A gateway would answer with the directory's web page, which holds its caps.
      if ((await describe(gateway, path)).kind === 'directory') {
        throw new TahoeError('that is a directory; "cp -r" copies those');
      }
      const answer = await gateway.send('GET', routeOf(path));
      const content = progress.following(answer);
      await (target === undefined ? writeOut(content) : writeNamedFile(target, content)).finally(
        answer.close,
      );
    },
    target !== undefined || !process.stdout.isTTY,
  );
}
