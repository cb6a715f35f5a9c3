import type { Argument, Command, Option } from 'commander';
import { readAliases } from '../../grid/node/aliases.js';
import { nodeDirectoryOf } from '../cli/program.js';

// What a value can be is read from its name in the usage line, as in <ALIAS:PATH>, and from its description.
const TAKES_ALIAS = /ALIAS:/i;
const NAMES_FILE = /\b(?:FILE|PATH|LOCAL|MOUNTPOINT|\w*DIR)\b/;
const ALSO_LOCAL = /\b(?:local|mounted)\b/;

export interface Completion {
  readonly words: string[];
  /** Whether local paths fit as well. */
  readonly files: boolean;
}

/** Splits and unquotes as a shell does, but expands nothing. The last word may be unfinished, or empty. */
function splitWords(line: string): string[] {
  const words = [...line.matchAll(/(?:\\.?|'[^']*'?|"[^"]*"?|[^\s\\'"])+/gs)];
  const last = words.at(-1);
  const unquoted = words.map(([word]) => word.replace(/\\(.?)|'([^']*)'?|"([^"]*)"?/gs, '$1$2$3'));
  return last && last.index + last[0].length === line.length ? unquoted : [...unquoted, ''];
}

function optionsOf(command: Command): Option[] {
  const own = command.createHelp().visibleOptions(command);
  return command.parent ? [...own, ...optionsOf(command.parent)] : own;
}

function optionNamed(command: Command, flag: string): Option | undefined {
  return optionsOf(command).find(({ long, short }) => flag === long || flag === short);
}

function subcommandsOf(command: Command): string[] {
  const visible = command.createHelp().visibleCommands(command);
  return visible.flatMap((each) => [each.name(), ...each.aliases()]);
}

async function valuesFor(program: Command, slots: readonly (Option | Argument)[]): Promise<Completion> {
  const hints = slots.map((slot) => `${'flags' in slot ? slot.flags : slot.name()} ${slot.description}`);
  const words = slots.flatMap((slot) => slot.argChoices ?? []);
  if (hints.some((hint) => TAKES_ALIAS.test(hint))) {
    // Completion has nowhere to report a damaged file; the command itself will.
    const aliases = await readAliases(nodeDirectoryOf(program)).catch(() => []);
    for (const [name] of aliases) words.push(`${name}:`);
  }
  return {
    words,
    files: hints.some((hint) => (TAKES_ALIAS.test(hint) ? ALSO_LOCAL : NAMES_FILE).test(hint)),
  };
}

/** Leaving out an optional argument lets a later one move up. */
function argumentsAt({ registeredArguments: all }: Command, position: number): Argument[] {
  const rest = all.slice(position);
  const end = rest.findIndex(({ required }) => required);
  const repeating = all.slice(0, position).filter(({ variadic }) => variadic);
  return [...repeating, ...rest.slice(0, end < 0 ? undefined : end + 1)];
}

async function candidates(program: Command, before: string[], current: string): Promise<Completion> {
  let command = program;
  let position = 0;
  let takesFlags = true;
  for (let word = before.shift(); word !== undefined; word = before.shift()) {
    if (takesFlags && word === '--') takesFlags = false;
    else if (takesFlags && /^-./.test(word)) {
      const [flag = '', joined] = word.split(/=(.*)/s);
      const option = optionNamed(command, flag);
      if (!option?.required) continue;
      const value = joined ?? before.shift();
      if (value === undefined) return valuesFor(program, [option]);
      if (option.long === '--node-directory') program.setOptionValue(option.attributeName(), value);
    } else if (command.commands.length === 0) position++;
    else if (word !== 'help') {
      const next = command.commands.find((each) => [each.name(), ...each.aliases()].includes(word));
      if (!next) return { words: [], files: false };
      command = next;
    }
  }
  if (!takesFlags || !current.startsWith('-')) {
    if (command.commands.length > 0) return { words: subcommandsOf(command), files: false };
    return valuesFor(program, argumentsAt(command, position));
  }
  const option = current.includes('=') && optionNamed(command, current.slice(0, current.indexOf('=')));
  if (!option)
    return { words: optionsOf(command).flatMap(({ long, short }) => long ?? short ?? []), files: false };
  const { words, files } = await valuesFor(program, [option]);
  return { words: words.map((word) => `${option.long ?? ''}=${word}`), files };
}

/** What may stand at the end of an unfinished command line. */
export async function complete(program: Command, line: string): Promise<Completion> {
  const before = splitWords(line).slice(1);
  const current = before.pop() ?? '';
  const { words, files } = await candidates(program, before, current);
  return { words: [...new Set(words)].filter((word) => word.startsWith(current)), files };
}
