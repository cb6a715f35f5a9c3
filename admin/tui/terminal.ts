import { Writable } from 'node:stream';
import type { Size } from './draw/layout.js';

// The alternate screen, without a cursor and without wrapping; and back.
const ENTER = '\x1b[?1049h\x1b[?25l\x1b[?7l\x1b[2J';
const LEAVE = '\x1b[0m\x1b[?7h\x1b[?25h\x1b[?1049l';
// Terminals that know these show what lies between them at once.
const BEGIN_UPDATE = '\x1b[?2026h';
const END_UPDATE = '\x1b[?2026l';

/**
 * Takes Ink's frames, one a write, and sends the terminal only the rows that changed. Ink itself would clear the
 * terminal and its scrollback for each frame that fills it, and would draw nothing where CI is set.
 */
export class FullScreen extends Writable {
  private shown: string[] = [];
  private open = false;

  constructor(private readonly terminal: NodeJS.WriteStream) {
    super({ decodeStrings: false });
  }

  get size(): Size {
    return { width: this.terminal.columns || 80, height: this.terminal.rows || 24 };
  }

  get columns(): number {
    return this.size.width;
  }

  enter(): void {
    this.open = true;
    this.forget();
    this.terminal.write(ENTER);
  }

  leave(): void {
    if (this.open) this.terminal.write(LEAVE);
    this.open = false;
  }

  /** Has the next frame painted whole. */
  forget(): void {
    this.shown = [];
  }

  override _write(frame: string, _encoding: string, done: () => void): void {
    if (this.open && frame !== '') {
      const rows = frame.split('\n').slice(0, this.size.height);
      const changes = rows
        .map((row, index) => (row === this.shown[index] ? '' : `\x1b[${index + 1}H\x1b[2K${row}`))
        .join('');
      this.shown = rows;
      if (changes) this.terminal.write(BEGIN_UPDATE + changes + END_UPDATE);
    }
    done();
  }
}
