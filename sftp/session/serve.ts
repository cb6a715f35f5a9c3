import type { Duplex } from 'node:stream';
import type { Drive } from '../../fs/core/drive-api.js';
import { limitWarnings } from '../../fs/core/warnings.js';
import type { DirectoryCap } from '../../grid/caps/cap.js';
import { messageOf } from '../../grid/errors.js';
import type { Meter } from '../../grid/stats/meter.js';
import { statusReply } from '../protocol/replies.js';
import { isFault, statusOf } from '../protocol/status.js';
import { Exchange } from './exchange.js';
import { Handles } from './handles.js';
import { answer } from './operations.js';
import { Paths } from './paths.js';

export interface SftpAccess {
  readonly drive: Drive;
  readonly root: DirectoryCap;
  readonly readOnly: boolean;
  readonly userName: string;
  readonly meter?: Meter | undefined;
  /** Told of faults, in one line without caps. */
  warn(message: string): void;
}

/**
 * Serves one SFTP session. Resolves with its exit status once the input has ended or the channel has closed,
 * every reply is written and all handles are released. The caller sends the status and closes the channel.
 */
export async function serveSftp(channel: Duplex, access: SftpAccess): Promise<number> {
  const { drive, root, readOnly, userName, meter } = access;
  meter?.count('drive.sftp.sessions_opened');
  const warn = limitWarnings((message) => access.warn(message));
  const paths = new Paths(drive.stagingView(), root, readOnly);
  const handles = new Handles();
  const exchange = new Exchange(channel, (id, request, signal) =>
    answer({ paths, handles, userName, meter, signal }, id, request).catch((error: unknown) => {
      if (isFault(error)) warn(`${request.kind} failed: ${messageOf(error)}`);
      return statusReply(id, statusOf(error));
    }),
  );
  const { isClean, complaint } = await exchange.ended;
  if (complaint !== undefined) warn(`the client broke the SFTP protocol: ${complaint}`);
  await handles.abandonAll((error) => warn(`could not keep an unfinished file: ${messageOf(error)}`));
  return isClean ? 0 : 1;
}
