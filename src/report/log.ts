import { createRequire } from 'node:module';
import { Writable } from 'node:stream';
import type * as Winston from 'winston';
import { redact } from '../pg/redact.js';
import { paint, printable, toJson } from './text.js';

const LEVELS = { error: 0, warn: 1, info: 2, debug: 3 };
const COLORS = { error: 'red', warn: 'yellow', info: undefined, debug: 'dim' } as const;
const PREFIXES = { error: 'error: ', warn: 'warning: ', info: '', debug: 'debug: ' };

export type Level = keyof typeof LEVELS;

/** Facts that go with a message. The JSON format has them all; the text format shows only `details`, indented. */
interface Fields {
  details?: string[];
  [name: string]: unknown;
}

interface Entry {
  level: Level;
  message: string;
  fields: Fields;
}

function asJson({ level, message, fields }: Entry): string {
  return toJson({ timestamp: new Date().toISOString(), level, message, ...fields });
}

function asText({ level, message, fields: { details = [] } }: Entry): string {
  const start = process.stderr.isTTY
    ? paint(process.stderr, COLORS[level], PREFIXES[level])
    : `${new Date().toISOString()} ${level.padEnd(5)} `;
  return start + [message, ...details].map(printable).join('\n  ');
}

/** The log on stderr, as LOG_LEVEL and LOG_FORMAT ask for it. */
export class Log {
  readonly isJson: boolean;
  /** Takes each finished line. A display that redraws itself puts its own function here. */
  output = (line: string): void => void process.stderr.write(line);
  readonly #level: Level;
  #logger: Winston.Logger | undefined;

  constructor(env: NodeJS.ProcessEnv) {
    const [level = '', format = ''] = [env.LOG_LEVEL, env.LOG_FORMAT].map((value) => value?.trim().toLowerCase());
    const known = Object.keys(LEVELS).find((name) => name === (level === 'warning' ? 'warn' : level));
    this.#level = (known ?? 'info') as Level;
    this.isJson = format === 'json';
    // After 400 ms a run is waiting on its servers, so loading winston then costs it no time.
    setTimeout(() => (this.#logger ??= this.#open()), 400).unref();
    if (level !== '' && known === undefined) {
      this.warn(`LOG_LEVEL "${level}" is not debug, info, warn or error; using info.`);
    }
    if (!['', 'text', 'json'].includes(format)) this.warn(`LOG_FORMAT "${format}" is not text or json; using text.`);
  }

  shows(level: Level): boolean {
    return LEVELS[level] <= LEVELS[this.#level];
  }

  error(message: string, fields?: Fields): void {
    this.write('error', message, fields);
  }

  warn(message: string, fields?: Fields): void {
    this.write('warn', message, fields);
  }

  info(message: string, fields?: Fields): void {
    this.write('info', message, fields);
  }

  debug(message: string, fields?: Fields): void {
    this.write('debug', message, fields);
  }

  /** Logs the stacks of an error and of its causes. They show only at the debug level. */
  trace(error: unknown): void {
    for (let depth = 0; error instanceof Error && depth < 5; error = error.cause, depth++) {
      const frames = (error.stack ?? '').split('\n').filter((line) => /^\s+at /.test(line));
      this.debug(`${depth > 0 ? 'caused by ' : ''}${error.name}`, { details: frames.map((line) => line.trim()) });
    }
  }

  write(level: Level, message: string, fields: Fields = {}): void {
    if (!this.shows(level)) return;
    this.#logger ??= this.#open();
    this.#logger.log({ level, message: redact(message), fields });
  }

  /** Loads winston. That takes 30 ms, so it is put off until there is a line to log or time to spare. */
  #open(): Winston.Logger {
    const winston = createRequire(import.meta.url)('winston') as typeof Winston;
    const stream = new Writable({
      decodeStrings: false,
      write: (line: string, _encoding, done) => {
        this.output(line);
        done();
      },
    });
    return winston.createLogger({
      levels: LEVELS,
      level: this.#level,
      format: winston.format.printf((entry) => (this.isJson ? asJson : asText)(entry as unknown as Entry)),
      // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- typed as an interface, but a subclass
      transports: [new winston.transports.Stream({ stream, eol: '\n' })],
    });
  }
}
