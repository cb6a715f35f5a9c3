import { isUtf8 } from 'node:buffer';
import type { BigIntStats } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { Readable } from 'node:stream';
import { hasCode, messageOf } from '../../../grid/errors.js';
import type { Content, Gateway } from '../../gateway/client.js';
import { describe } from '../../gateway/description.js';
import type { Description } from '../../gateway/description.js';
import { capPath, routeOf } from '../../gateway/grid-path.js';
import { readingFile } from '../local-file.js';

export interface FileSource {
  readonly kind: 'file';
  readonly size: number;
  /** Lends the content to `use`. */
  read(use: (content: Content) => Promise<void>): Promise<void>;
}

export interface DirectorySource {
  readonly kind: 'directory';
  /** The same for every path to one directory. */
  readonly identity: string;
  list(): Promise<[name: string, source: Source][]>;
}

/** Something that is not copied. It is a `loss` when it has content, and then the copy fails. */
export interface Uncopyable {
  readonly kind: 'uncopyable';
  readonly reason: string;
  readonly loss: boolean;
}

export type Source = FileSource | DirectorySource | Uncopyable;

function uncopyable(reason: string, loss: boolean): Uncopyable {
  return { kind: 'uncopyable', reason, loss };
}

async function localChild(directory: string, name: Buffer): Promise<Source> {
  if (!isUtf8(name)) return uncopyable('its name is not UTF-8', true);
  const path = `${directory}/${name.toString()}`;
  try {
    return localSource(path, await stat(path, { bigint: true }));
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ELOOP')) return uncopyable('it leads nowhere', false);
    return uncopyable(messageOf(error), true);
  }
}

/** As in Tahoe-LAFS, symbolic links are followed. */
export function localSource(path: string, stats: BigIntStats): Source {
  if (stats.isFile())
    return { kind: 'file', size: Number(stats.size), read: (use) => readingFile(path, use) };
  if (!stats.isDirectory()) return uncopyable('it is neither a file nor a directory', false);
  return {
    kind: 'directory',
    identity: `${stats.dev}:${stats.ino}`,
    async list() {
      const children: [string, Source][] = [];
      for (const name of await readdir(path, 'buffer'))
        children.push([name.toString(), await localChild(path, name)]);
      return children;
    },
  };
}

/** With `capsOnly`, the content of a file is its read cap. */
export function gridSource(gateway: Gateway, found: Description, capsOnly: boolean): Source {
  const { kind, readCap } = found;
  if (kind === 'unknown' || readCap === undefined) return uncopyable('its cap is of an unknown kind', true);
  if (kind === 'directory') {
    return {
      kind,
      identity: readCap,
      async list() {
        const { children } = found.children.size > 0 ? found : await describe(gateway, capPath(readCap));
        return Array.from(children, ([name, child]) => [name, gridSource(gateway, child, capsOnly)]);
      },
    };
  }
  if (capsOnly) {
    return {
      kind,
      size: readCap.length,
      read: (use) => use({ chunks: Readable.from(Buffer.from(readCap)) }),
    };
  }
  return {
    kind,
    size: found.size ?? 0,
    async read(use) {
      const answer = await gateway.send('GET', routeOf(capPath(readCap)));
      await use(answer).finally(answer.close);
    },
  };
}
