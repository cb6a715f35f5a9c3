import { FsError } from '../../fs/core/errors.js';
import type { FsNode } from '../../fs/core/filesystem.js';
import { PROCESS_OWNER, S_IFDIR } from '../../fs/tree/attributes.js';
import { hasCode } from '../../grid/errors.js';
import type { Meter } from '../../grid/stats/meter.js';
import type { WantedAttributes } from '../protocol/attributes.js';
import {
  attributesReply,
  dataReply,
  handleReply,
  limitsReply,
  namesReply,
  pathReply,
  spaceReply,
  statusReply,
  versionReply,
} from '../protocol/replies.js';
import type { Request } from '../protocol/requests.js';
import { END_OF_FILE, MALFORMED, SUCCESS } from '../protocol/status.js';
import type { Handles } from './handles.js';
import { OpenDirectory } from './open-directory.js';
import { OpenFile, newNode } from './open-file.js';
import { decodePath } from './paths.js';
import type { Paths } from './paths.js';
import { checkContentWritable, setAttributes } from './set-attributes.js';

export interface Session {
  readonly paths: Paths;
  readonly handles: Handles;
  readonly userName: string;
  readonly meter: Meter | undefined;
  /** Aborts when nobody is left to hear a reply. */
  readonly signal: AbortSignal;
}

/** The account's home is its root. */
function expandTilde(path: Buffer, userName: string): Buffer {
  const [, user, rest = ''] = /^~([^/]*)(.*)$/s.exec(decodePath(path)) ?? [];
  if (user === undefined) return path;
  if (user !== '' && user !== userName) throw new FsError('ENOENT');
  return Buffer.from(rest);
}

async function openDirectory(paths: Paths, path: Buffer): Promise<OpenDirectory> {
  const { filesystem, node, parent } = await paths.find(path, 'follow');
  if (node.type !== S_IFDIR) throw new FsError('ENOTDIR');
  return new OpenDirectory(filesystem, node, parent);
}

async function rename(paths: Paths, from: Buffer, to: Buffer, replace: boolean): Promise<void> {
  const source = await paths.find(from, 'name');
  const target = await paths.locate(to, 'name');
  if (source.prefix !== target.prefix)
    throw new FsError('ENOTSUP', 'nothing can be moved into or out of a /uri/ tree; copy it instead');
  if (target.wantsDirectory && source.node.type !== S_IFDIR) throw new FsError('ENOTDIR');
  await source.filesystem.rename(source.path, target.path, { replace });
}

/**
 * sshfs has only SETSTAT to give a symlink its owner and times, and rsync and tar make links before their
 * targets. So a link that leads nowhere takes those itself.
 */
async function nodeToSet(paths: Paths, path: Buffer, { size, mode }: WantedAttributes): Promise<FsNode> {
  try {
    return (await paths.find(path, 'follow')).node;
  } catch (error) {
    if (!hasCode(error, 'ENOENT') || size !== undefined || mode !== undefined) throw error;
    return (await paths.find(path, 'keep')).node;
  }
}

/** The requests whose answer is a bare status. */
async function perform({ paths, handles, meter }: Session, request: Request): Promise<void> {
  switch (request.kind) {
    case 'write':
      await handles.file(request.handle).write(request.data, request.offset);
      return meter?.count('drive.sftp.bytes_written', request.data.length);
    case 'close':
      return handles.close(request.handle);
    case 'fsync': {
      const opened = handles.any(request.handle);
      return (opened instanceof OpenFile ? opened : opened.node).fsync();
    }
    case 'fsetstat': {
      const { handle, attributes } = request;
      return setAttributes(handles.any(handle).node, attributes, (size) =>
        handles.file(handle).truncate(size),
      );
    }
    case 'setstat':
    case 'lsetstat': {
      const node =
        request.kind === 'setstat'
          ? await nodeToSet(paths, request.path, request.attributes)
          : (await paths.find(request.path, 'keep')).node;
      return setAttributes(node, request.attributes, async (size) => {
        await checkContentWritable(node);
        await node.truncate(size);
      });
    }
    case 'rename':
    case 'posix-rename':
      return rename(paths, request.from, request.to, request.kind === 'posix-rename');
    case 'remove':
    case 'rmdir':
    case 'mkdir':
    case 'symlink': {
      const { filesystem, path } = await paths.locate(request.path, 'name');
      if (request.kind === 'symlink') return filesystem.makeSymlink(path, request.target, PROCESS_OWNER);
      if (request.kind === 'mkdir')
        return filesystem.makeDirectory(path, newNode(request.attributes.mode ?? 0o777));
      return request.kind === 'remove' ? filesystem.unlink(path) : filesystem.removeDirectory(path);
    }
    default:
      throw new FsError('ENOTSUP');
  }
}

/** Carries out one request and gives its reply. */
export async function answer(session: Session, id: number, request: Request): Promise<Buffer> {
  const { paths, handles, userName, signal } = session;
  switch (request.kind) {
    case 'init':
      return versionReply();
    case 'limits':
      return limitsReply(id);
    case 'malformed':
      return statusReply(id, MALFORMED);
    case 'open':
      return handleReply(
        id,
        await handles.add(() => OpenFile.open(paths, request.path, request.flags, request.attributes)),
      );
    case 'opendir':
      return handleReply(id, await handles.add(() => openDirectory(paths, request.path)));
    case 'read':
      return dataReply(id, request.length, async (target) => {
        const found = await handles.file(request.handle).read(target, request.offset);
        session.meter?.count('drive.sftp.bytes_read', Math.min(found, request.length));
        return found;
      });
    case 'readdir':
      return namesReply(id, await handles.directory(request.handle).nextPage(userName, handles.unreadNames));
    case 'stat':
    case 'lstat': {
      const { node } = await paths.find(request.path, request.kind === 'stat' ? 'follow' : 'keep');
      return attributesReply(id, await node.stat());
    }
    case 'fstat':
      return attributesReply(id, await handles.any(request.handle).node.stat());
    case 'readlink':
      return pathReply(id, await (await paths.find(request.path, 'keep')).node.readLink());
    case 'realpath':
      return pathReply(id, await paths.canonical(request.path));
    case 'expand-path':
      return pathReply(id, await paths.canonical(expandTilde(request.path, userName)));
    case 'statvfs':
    case 'fstatvfs': {
      const { filesystem } =
        'path' in request ? await paths.find(request.path, 'follow') : handles.any(request.handle);
      return spaceReply(id, await filesystem.space(), filesystem.readOnly);
    }
    case 'copy-data': {
      const isComplete = await handles.file(request.to).copyFrom(handles.file(request.from), request, signal);
      return statusReply(id, isComplete ? SUCCESS : END_OF_FILE);
    }
    default:
      await perform(session, request);
      return statusReply(id, SUCCESS);
  }
}
