import { Option } from 'commander';
import type { Command } from 'commander';
import { FormatError } from '../../grid/errors.js';
import { UsageError } from '../cli/exit.js';
import { localPath } from '../cli/program.js';

const MAX_VALUE_LENGTH = 4096;

/** Runs a parser on a flag's value, and names the flag in what it throws. */
export function parseFlag<Value>(flag: string, text: string, parse: (text: string) => Value): Value {
  try {
    return parse(text);
  } catch (error) {
    throw error instanceof FormatError ? new UsageError(`${flag}: ${error.message}`) : error;
  }
}

/** For a value that goes into `tahoe.cfg`, where a second line would be another setting. */
export function oneLine(flag: string, text: string): string {
  if (/[\p{Cc}\u2028\u2029\ufffd]/u.test(text.trim()) || text.length > MAX_VALUE_LENGTH) {
    throw new UsageError(
      `${flag}: expected one line of UTF-8 text, of at most ${MAX_VALUE_LENGTH} characters`,
    );
  }
  return text.trim();
}

/** Accepts flags of Tahoe-LAFS only to say why they cannot be had. */
export function refuseFlags(command: Command, reason: string, ...flags: string[]): void {
  for (const flag of flags) {
    const option = new Option(flag).hideHelp();
    command.addOption(option).on(`option:${option.name()}`, () => {
      throw new UsageError(`--${option.name()} is not supported: ${reason}`);
    });
  }
}

/** The part that the three create commands share. */
export function addCreateCommand(program: Command, name: string, directoryHelp: string): Command {
  const command = program
    .command(name)
    .argument('[NODEDIR]', directoryHelp)
    .option('-C, --basedir <NODEDIR>', 'the node directory, in place of the argument or -d');
  refuseFlags(command, 'tahoe-drive has neither Tor nor I2P, and cannot hide its address', '--hide-ip');
  return command;
}

/** The directory that the argument, -C or -d names, if one does. */
export function namedDirectory(command: Command): string | undefined {
  const { basedir, nodeDirectory } = command.optsWithGlobals<{ basedir?: string; nodeDirectory?: string }>();
  const named = [command.args[0], basedir, nodeDirectory].filter((text) => text !== undefined);
  if (named.some((text) => text.startsWith('pb://'))) {
    throw new UsageError('the node directory must be a local directory, not a fURL; put -i before a fURL');
  }
  const [directory, other] = new Set(named.map((text) => localPath(text, 'node directory')));
  if (other !== undefined) {
    throw new UsageError('the argument, -C and -d name different node directories; give only one');
  }
  return directory;
}
