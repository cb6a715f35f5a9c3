import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { access, constants } from 'node:fs/promises';
import { isAbsolute, join } from 'node:path';
import { text } from 'node:stream/consumers';

/**
 * Searches PATH here rather than in `spawn`, which blocks the main thread while it searches, and would do so
 * for ever at a folder on a mount that this thread serves.
 */
export async function findProgram(...names: string[]): Promise<string | undefined> {
  const folders = (process.env.PATH ?? '/usr/bin:/bin').split(':').filter((folder) => isAbsolute(folder));
  for (const path of folders.flatMap((folder) => names.map((name) => join(folder, name)))) {
    if (
      await access(path, constants.X_OK).then(
        () => true,
        () => false,
      )
    )
      return path;
  }
  return undefined;
}

/** Runs a program without a shell and with its messages in English. `descriptor` becomes its number 3. */
export async function runProgram(
  path: string,
  args: string[],
  { env, descriptor }: { env?: Record<string, string>; descriptor?: number } = {},
): Promise<{ ok: boolean; stdout: string; stderr: string }> {
  const child = spawn(path, args, {
    cwd: '/',
    env: { ...process.env, LC_ALL: 'C', ...env },
    stdio: ['ignore', 'pipe', 'pipe', descriptor ?? 'ignore'],
  });
  const [stdout, stderr] = await Promise.all([
    child.stdout ? text(child.stdout) : '',
    child.stderr ? text(child.stderr) : '',
    once(child, 'close'),
  ]);
  return { ok: child.exitCode === 0, stdout, stderr };
}
