import { parseDuration } from '../config/duration.js';

export interface Value<Parsed> {
  /** The value's name in the help, such as `FILE`. */
  name: string;
  expected: string;
  /** Returns undefined when the text is not valid. */
  parse: (text: string) => Parsed | undefined;
}

interface Flag {
  about: string;
  /** The flag's other names. A name of a single letter takes one dash. */
  aliases?: string[];
  /** Absent for a switch. */
  value?: Value<unknown>;
  /** Flags that make no sense beside this one. */
  conflicts?: string[];
}

export type Flags = Record<string, Flag>;

/** The name of the flag that is spelled so, by its name or by an alias. */
export function nameOf(spelling: string, flags: Flags): string | undefined {
  return Object.keys(flags).find((name) => name === spelling || flags[name]?.aliases?.includes(spelling));
}

/** What a command receives: only the flags that were given. */
export type Values<Defined extends Flags> = {
  [Name in keyof Defined]?: Defined[Name] extends { value: Value<infer Parsed> } ? Parsed : boolean;
};

/** A value of any text. Empty text is refused, because that is what an unset shell variable leaves. */
export function text(name: string, expected: string): Value<string> {
  return { name, expected, parse: (value) => value || undefined };
}

/** A number, written as the pattern demands. */
function number(expected: string, pattern: RegExp): Value<number> {
  return { name: 'N', expected, parse: (value) => (pattern.test(value) ? parseFloat(value) : undefined) };
}

const NUMBER = number('a number', /^-?\d{1,15}(\.\d+)?%?$/);
export const JOB_COUNT = number('a whole number from 1 to 1000', /^([1-9]\d{0,2}|1000)$/);
export const ROW_COUNT = number('a whole number above 0', /^[1-9]\d{0,8}$/);

/** The parsed value is in milliseconds. */
export const SECONDS: Value<number> = {
  name: 'SECONDS',
  expected: 'a number of seconds, such as 0.5',
  parse: (value) => (/^(\d{1,6}|\d{0,6}\.\d+)$/.test(value) ? Number(value) * 1000 : undefined),
};

export const DURATION: Value<number> = {
  name: 'DURATION',
  expected: 'a duration with its unit, such as 90s or 5m',
  parse: parseDuration,
};

export const ADDRESS: Value<{ host: string; port: number }> = {
  name: '[HOST:]PORT',
  expected: 'a port or HOST:PORT, such as 9187, 0.0.0.0:9187 or [::1]:9187',
  parse: (value) => {
    const [, bracketed, plain, port] = /^(?:\[([^\]]+)\]:|([^:]*):)?(\d{1,5})$/.exec(value) ?? [];
    if (port === undefined || Number(port) > 65535) return undefined;
    return { host: bracketed ?? (plain || '127.0.0.1'), port: Number(port) };
  },
};

export const URL = text('URL', 'a connection URL or key=value string');

export const COMMON_FLAGS = {
  config: { about: 'The config file (default: sslr.json); also -cfg', aliases: ['cfg'], value: text('FILE', 'a file') },
  source: { about: "The database to read, in place of the config's", value: URL },
  target: { about: "The database to write to, in place of the config's", value: URL },
  help: { about: 'Show help', aliases: ['h'] },
  version: { about: 'Show the version' },
} satisfies Flags;

/** A command's flags, and then the common ones. Where it has a common flag too, its own definition holds. */
export function withCommonFlags(flags: Flags = {}): Flags {
  return { ...flags, ...COMMON_FLAGS, ...flags };
}

export const JSON_FLAG = { about: 'Print the result as JSON' } satisfies Flag;

/** The flags of every command that reads tables from the source. */
export const PACE_FLAGS = {
  jobs: { about: 'Tables worked on at once', aliases: ['j'], value: JOB_COUNT },
  throttle: { about: 'Cap on source time, in percent of wall time; 100 is unthrottled', value: NUMBER },
} satisfies Flags;
