import { Box, Transform, render, useInput } from 'ink';
import type { Key } from 'ink';
import { createElement } from 'react';
import type { ReactElement } from 'react';
import type { DashboardSource } from '../dashboard/source.js';
import { Dashboard } from './dashboard.js';
import { styledText } from './draw/line.js';
import { FullScreen } from './terminal.js';

const FRAME_MS = 50;
const KEY_NAMES: Partial<Record<keyof Key, string>> = {
  upArrow: 'up',
  downArrow: 'down',
  leftArrow: 'left',
  rightArrow: 'right',
  pageUp: 'pageUp',
  pageDown: 'pageDown',
  home: 'home',
  end: 'end',
  return: 'return',
  escape: 'escape',
  backspace: 'backspace',
  delete: 'backspace',
  tab: 'tab',
};
const CONTROLS: Partial<Record<string, string>> = {
  '\r': 'return',
  '\n': 'return',
  '\t': 'tab',
  '\x03': 'interrupt',
  '\x7f': 'backspace',
};

/** Keys that are typed quickly arrive as one input. */
function keysOf(input: string, key: Key): string[] {
  if (key.tab && key.shift) return ['backTab'];
  const named = Object.entries(KEY_NAMES).find(([flag]) => key[flag as keyof Key]);
  if (named) return [named[1]];
  if (key.ctrl) return input === 'c' ? ['interrupt'] : input === 'l' ? ['repaint'] : [];
  return key.meta ? [] : Array.from(input, (character) => CONTROLS[character] ?? character);
}

interface Props {
  readonly rows: readonly string[];
  readonly onInput: (input: string, key: Key) => void;
}

function Screen({ rows, onInput }: Props): ReactElement {
  useInput(onInput);
  // Ink keeps every text that it has measured, for ever. So it measures a blank, and the row takes its place.
  const children = rows.map((row, key) => createElement(Transform, { key, transform: () => row }, ' '));
  return createElement(Box, { flexDirection: 'column' }, children);
}

/** Has the terminal until the user quits or `signal` aborts. */
export async function runScreen(
  source: DashboardSource,
  palette: 'colour' | 'mono',
  signal: AbortSignal,
): Promise<void> {
  const { stdin, stdout } = process;
  const screen = new FullScreen(stdout);
  let rows: string[] = [];
  let timer: NodeJS.Timeout | undefined;

  const dashboard = new Dashboard(source, () => (timer ??= setTimeout(paint, FRAME_MS)));
  const close = (): void => dashboard.close();
  const leave = (): void => screen.leave();

  function paint(): void {
    clearTimeout(timer);
    timer = undefined;
    if (dashboard.signal.aborted) return;
    const next = dashboard.draw(screen.size).map((line) => styledText(line, palette));
    if (next.join('\n') === rows.join('\n')) return;
    rows = next;
    ink.rerender(createElement(Screen, { rows, onInput }));
  }

  function repaint(): void {
    rows = [];
    screen.forget();
    paint();
  }

  function onInput(input: string, key: Key): void {
    for (const each of keysOf(input, key)) {
      if (each === 'repaint') repaint();
      else dashboard.press(each);
    }
  }

  // First of the listeners, so that the report of a bug is not lost with the alternate screen.
  process.prependListener('uncaughtException', leave).on('exit', leave);
  screen.enter();
  const ink = render(createElement(Screen, { rows, onInput }), {
    stdout: screen as unknown as NodeJS.WriteStream,
    // Each frame whole, in one write.
    debug: true,
    exitOnCtrlC: false,
    patchConsole: false,
    isScreenReaderEnabled: false,
  });
  stdout.on('resize', repaint);
  stdin.on('end', close).on('error', close);
  signal.addEventListener('abort', close);
  dashboard.signal.addEventListener('abort', () => ink.unmount());
  try {
    const exited = ink.waitUntilExit();
    paint();
    dashboard.start();
    await exited;
  } finally {
    close();
    leave();
    stdout.off('resize', repaint);
  }
}
