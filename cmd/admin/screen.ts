import type { Command } from 'commander';
import { commandWord, exitWhenDone, nodeDirectoryOf } from '../cli/program.js';
import { onStopSignal } from '../cli/signals.js';
import { isQuiet, print } from '../cli/terminal.js';

async function printOverview(nodeDirectory: string): Promise<void> {
  const { plainText } = await import('../../admin/tui/draw/line.js');
  const { overviewOnce } = await import('../../admin/tui/views/overview.js');
  const { freshSnapshot } = await import('./dashboard-source.js');
  print(...overviewOnce(await freshSnapshot(nodeDirectory), Date.now()).map(plainText));
}

async function openScreen(nodeDirectory: string): Promise<void> {
  // React's development build records every render, so a screen that stays open would grow.
  process.env.NODE_ENV = 'production';
  const { runScreen } = await import('../../admin/tui/app.js');
  const { dashboardSource } = await import('./dashboard-source.js');
  const stop = new AbortController();
  onStopSignal(() => stop.abort());
  // A call to a daemon that hangs must not keep the user waiting.
  exitWhenDone();
  await runScreen(dashboardSource(nodeDirectory), process.env.NO_COLOR ? 'mono' : 'colour', stop.signal);
}

export function addScreen(program: Command): void {
  // With an action of its own, Commander would take a mistyped command for an argument.
  if (commandWord() !== undefined) return;
  program.helpCommand(true).action(() => {
    const hasTerminal = process.stdin.isTTY && process.stdout.isTTY && process.env.TERM !== 'dumb';
    return (hasTerminal && !isQuiet() ? openScreen : printOverview)(nodeDirectoryOf(program));
  });
}
