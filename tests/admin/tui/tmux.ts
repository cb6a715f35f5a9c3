import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { until } from '../../support/cli.ts';
import { scratchDirectory } from '../../support/scratch.ts';

/** Runs `words` at 80x24 in a tmux server of its own. A shell around it says how it left the terminal. */
export function inTmux(t, words, env = {}) {
  const server = ['-u', '-f', '/dev/null', '-S', join(scratchDirectory(), 'tmux')];
  const options = { encoding: 'utf8', env: { ...process.env, NO_COLOR: '', LC_ALL: 'C.UTF-8', ...env } };
  const tmux = (...args) => execFileSync('tmux', [...server, ...args], options);
  const script = `echo before; was=$(stty -g); "$@"; echo "exit $?"; test "$was" = "$(stty -g)" && echo restored; read x`;
  tmux('new-session', '-d', '-x', '80', '-y', '24', 'sh', '-c', script, 'sh', ...words);
  t.after(() => spawnSync('tmux', [...server, 'kill-server']));

  const text = (...flags) => tmux('capture-pane', '-p', ...flags);
  return {
    text,
    press: (...keys) => tmux('send-keys', ...keys),
    resize: (width, height) => tmux('resize-window', '-x', `${width}`, '-y', `${height}`),
    format: (format) => tmux('display-message', '-p', format).trim(),
    async shows(pattern) {
      let last;
      await until(() => pattern.test((last = text()))).catch(() => assert.fail(`no ${pattern} in\n${last}`));
      return last;
    },
  };
}
