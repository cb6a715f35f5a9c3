import { createPrivateKey } from 'node:crypto';
import { fstatSync } from 'node:fs';
import { TahoeError } from '../../grid/errors.js';
import { takeStandardInput } from '../cli/cap-text.js';
import { UsageError } from '../cli/exit.js';
import { isQuiet, print, printNotice } from '../cli/terminal.js';
import { capInAnswer, checkNewName } from '../gateway/changes.js';
import { readText } from '../gateway/client.js';
import type { Content } from '../gateway/client.js';
import { routeOf } from '../gateway/grid-path.js';
import type { Session } from '../gateway/session.js';
import { localFilePath, readingFile } from './local-file.js';
import { Progress } from './progress.js';

export interface PutFlags {
  readonly mutable?: true;
  readonly format?: string;
  readonly privateKeyPath?: string;
}

const MAX_KEY_BYTES = 64 * 1024;

/** As the web API takes it: DER, in padded URL-safe base64. */
async function signingKey({
  privateKeyPath,
  mutable,
  format = 'CHK',
}: PutFlags): Promise<string | undefined> {
  if (privateKeyPath === undefined) return undefined;
  if (!mutable && format === 'CHK') throw new UsageError('--private-key-path is only for --mutable files');
  const path = localFilePath(privateKeyPath);
  try {
    const key = createPrivateKey(await readingFile(path, (content) => readText(content, MAX_KEY_BYTES)));
    if (key.asymmetricKeyType === 'rsa' && key.asymmetricKeyDetails?.modulusLength === 2048) {
      const der = key.export({ type: 'pkcs8', format: 'der' });
      return der.toString('base64').replaceAll('+', '-').replaceAll('/', '_');
    }
  } catch (error) {
    if (error instanceof Error && 'syscall' in error) throw error;
  }
  throw new TahoeError(`${path} must hold a 2048-bit RSA private key in PEM, without a password`);
}

async function destination(session: Session, remote: string | undefined): Promise<string> {
  if (!remote) return 'uri';
  if (/^([^:/]*:)?\//.test(remote) && !/^https?:\/\//.test(remote)) {
    throw new TahoeError('The remote filename must not start with a slash; try again without it');
  }
  const path = await session.resolve(remote);
  checkNewName(path);
  if (path.endsInSlash || (path.names.length === 0 && !/^URI:(SSK|MDMF):/.test(path.root))) {
    throw new TahoeError(
      'give a name for the file, as in tahoe:docs/NAME, or the write cap of a mutable file',
    );
  }
  return routeOf(path);
}

export async function put(
  session: Session,
  local: string,
  remote: string | undefined,
  flags: PutFlags,
): Promise<void> {
  const route = await destination(session, remote);
  const query = {
    mutable: flags.mutable && 'true',
    format: flags.format,
    'private-key': await signingKey(flags),
  };
  const upload = (content: Content, showBar = true): Promise<{ status: string; text: string }> =>
    Progress.during(async (progress) => {
      const answer = await session.gateway.send('PUT', route, { query, body: progress.following(content) });
      return { status: answer.status, text: await readText(answer) };
    }, showBar);

  async function uploadInput(): ReturnType<typeof upload> {
    // Node gives a directory on standard input as an empty stream.
    if (fstatSync(0).isDirectory()) throw new TahoeError('standard input is a directory');
    const input = takeStandardInput();
    if (!isQuiet()) printNotice('waiting for file data on stdin..');
    return upload({ chunks: input }, !input.isTTY).finally(() => input.destroy());
  }

  const { status, text } = await (local === '-' ? uploadInput() : readingFile(localFilePath(local), upload));
  const cap = capInAnswer(text);
  if (!isQuiet()) printNotice(status);
  print(cap.reveal());
}
