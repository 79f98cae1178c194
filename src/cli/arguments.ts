import { UsageError } from '../errors.js';
import { didYouMean, nearest } from '../nearest.js';
import { cite } from '../pg/redact.js';
import type { Command, Invocation } from './command.js';
import { COMMANDS, DEFAULT_COMMAND } from './commands.js';
import { COMMON_FLAGS, nameOf, withCommonFlags, type Flags } from './flags.js';

interface CommandLine extends Pick<Invocation, 'flags' | 'operands'> {
  /** Undefined when no command was named. */
  name: string | undefined;
  command: Command;
}

/** The values that Go's flag package accepts for a switch, as in `-c=false`. */
const SWITCH_VALUES = { true: /^(1|t|true)$/i, false: /^(0|f|false)$/i };

/**
 * Splits the words into operands and flags. As in Go, one dash is as good as two. yargs is not used for this: it would
 * read `-cfg` as `-c -f -g` and `--adopt=yes` as false, and it takes 70 ms to load.
 */
function split(words: string[], flags: Flags): { operands: string[]; given: Map<string, string> } {
  const operands: string[] = [];
  const given = new Map<string, string>();
  const rest = [...words];
  const nextValue = (): string => (/^-(?!\d)./.test(rest[0] ?? '') ? '' : (rest.shift() ?? ''));
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    const [, spelling, attached] = /^--?([^-=][^=]*)(?:=(.*))?$/s.exec(word.replace(/^-j(?=\d)/, '-j=')) ?? [];
    if (spelling === undefined) {
      operands.push(...(word === '--' ? rest.splice(0) : [word]));
      continue;
    }
    const name = nameOf(spelling, flags) ?? spelling;
    given.set(name, attached ?? (flags[name]?.value === undefined ? 'true' : nextValue()));
  }
  return { operands, given };
}

function unknownFlag(spelling: string, commandName: string, flags: Flags): UsageError {
  const owners = Object.entries(COMMANDS).filter(([, other]) => nameOf(spelling, other.flags) !== undefined);
  const near = nearest(spelling, Object.keys(flags));
  let remedy = near === undefined ? `\`sslr ${commandName} --help\` lists its flags.` : `Did you mean --${near}?`;
  if (owners.length > 2) remedy = `Leave it out. \`sslr ${commandName} --help\` lists its flags.`;
  else if (owners.length > 0) remedy = `It belongs to ${owners.map(([name]) => `\`sslr ${name}\``).join(' and ')}.`;
  const flag = cite(`${spelling.length > 1 ? '--' : '-'}${spelling}`);
  return new UsageError(`\`sslr ${commandName}\` has no flag ${flag}`, { remedy });
}

function readFlags(given: Map<string, string>, commandName: string, flags: Flags): Invocation['flags'] {
  const values: Record<string, unknown> = {};
  for (const [name, text] of given) {
    if (!Object.hasOwn(flags, name)) throw unknownFlag(name, commandName, flags);
    const value = flags[name]?.value;
    if (value !== undefined) {
      values[name] = value.parse(text);
      if (values[name] !== undefined) continue;
      throw new UsageError(`--${name} needs ${value.expected}${text === '' ? '' : `, not ${cite(text)}`}.`);
    }
    values[name] = SWITCH_VALUES.true.test(text);
    if (!values[name] && !SWITCH_VALUES.false.test(text)) {
      throw new UsageError(`--${name} is a switch`, { remedy: 'Give it alone, or with =true or =false.' });
    }
  }
  for (const name of Object.keys(values).filter((name) => values[name] !== false)) {
    const other = flags[name]?.conflicts?.find((other) => (values[other] ?? false) !== false);
    if (other === undefined) continue;
    throw new UsageError(`--${name} and --${other} cannot be used together`, { remedy: 'Leave one of them out.' });
  }
  return values as Invocation['flags'];
}

function findCommand(name: string): Command {
  const command = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
  if (command !== undefined) return command;
  const names = Object.keys(COMMANDS);
  const remedy = /\.jsonc?$/i.test(name)
    ? 'A config file goes after --config.'
    : (didYouMean(name, names) ?? `The commands are ${names.join(', ')}; tables go after \`sslr sync\`.`);
  throw new UsageError(`${cite(name)} is not a command`, { remedy });
}

export function parseArguments(words: string[]): CommandLine {
  if (words[0] === 'help') words = [...words.slice(1), '--help'];
  // Flags may stand before the command. To find the command, we must know which flags of any command take a value.
  const everyFlag = Object.assign({}, COMMON_FLAGS, ...Object.values(COMMANDS).map(({ flags }) => flags)) as Flags;
  const first = split(words, everyFlag);
  const [name] = first.operands;
  // The word after a mistyped flag is its value and may be a secret, so the error names the flag and not that word.
  const stray = [...first.given.keys()].find((flag) => !Object.hasOwn(everyFlag, flag));
  if (stray !== undefined && !Object.hasOwn(COMMANDS, name ?? '')) throw unknownFlag(stray, DEFAULT_COMMAND, everyFlag);

  const command = findCommand(name ?? DEFAULT_COMMAND);
  const { operands: positional, given } = split(words, withCommonFlags(command.flags));
  const operands = positional.slice(1);
  const flags = readFlags(given, name ?? DEFAULT_COMMAND, withCommonFlags(command.flags));
  if (operands.some((operand) => /^postgres(ql)?:\/\/|^(password|host|dbname|user)=/.test(operand))) {
    throw new UsageError('A connection string stands where a table belongs', {
      remedy: 'Put it after --source or --target, in quotes if it has spaces.',
    });
  }
  const surplus = operands[command.operands === undefined ? 0 : (command.operands.most ?? Infinity)];
  if (surplus !== undefined) {
    throw new UsageError(`\`sslr ${name ?? ''}\` has no use for ${cite(surplus)}`, {
      remedy: `\`sslr ${name ?? ''} --help\` shows what it takes.`,
    });
  }
  return { name, command, flags, operands };
}
