import { constants } from 'node:fs';
import type { PathLike, Stats } from 'node:fs';
import { link, lstat, open, rename } from 'node:fs/promises';
import type { FileHandle } from 'node:fs/promises';
import { TahoeError, hasCode } from '../../../grid/errors.js';

const { O_DIRECTORY, O_NOFOLLOW, O_RDONLY } = constants;

/** Leads to what is open and no further, even when that is a symlink. */
export function pathOfOpen({ fd }: FileHandle): string {
  return `/proc/self/fd/${fd}`;
}

export function alreadyThere(): TahoeError {
  return new TahoeError('it exists already; --overwrite replaces it');
}

/**
 * An open directory. Every path goes through its descriptor and has one name more, so no symlink can lead
 * a write astray, even one that appears meanwhile, and no path is too long.
 */
export class LocalDirectory {
  private constructor(readonly handle: FileHandle) {}

  /** For the path that the user gave, which may lead through links. */
  static async open(path: PathLike): Promise<LocalDirectory> {
    return new LocalDirectory(await open(path, O_RDONLY | O_DIRECTORY));
  }

  async openChild(name: Buffer): Promise<LocalDirectory> {
    return new LocalDirectory(await open(this.pathOf(name), O_RDONLY | O_DIRECTORY | O_NOFOLLOW));
  }

  pathOf(name: Buffer): Buffer {
    if (/^\.{0,2}$|[/\0]/.test(name.toString('latin1'))) throw new TahoeError('no file can have this name');
    return Buffer.concat([Buffer.from(`${pathOfOpen(this.handle)}/`), name]);
  }

  async find(name: Buffer): Promise<Stats | undefined> {
    try {
      return await lstat(this.pathOf(name));
    } catch (error) {
      if (hasCode(error, 'ENOENT')) return undefined;
      throw error;
    }
  }

  /** May leave `temporary` behind as a second name. */
  async publish(temporary: Buffer, name: Buffer, replace: boolean): Promise<void> {
    if (!replace) {
      try {
        await link(this.pathOf(temporary), this.pathOf(name));
        return;
      } catch (error) {
        // Unlike rename, link refuses a name that is taken. But not every filesystem has it.
        if (hasCode(error, 'EEXIST') || (await this.find(name))) throw alreadyThere();
      }
    }
    await rename(this.pathOf(temporary), this.pathOf(name));
  }
}
