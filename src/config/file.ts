import { constants, createReadStream, openSync, statSync } from 'node:fs';
import { Socket } from 'node:net';
import { ConfigError } from '../errors.js';
import { redact } from '../pg/redact.js';

const MOST_BYTES = 10 * 1024 * 1024;

const READ_FAULTS: Record<string, [cause: string, remedy: string]> = {
  ENOENT: ['there is no such file', 'Name another with --config, or write one with `sslr init`.'],
  EACCES: ['permission denied', 'Let this user read it, or name another with --config.'],
  EISDIR: ['it is a directory', 'Name the file itself with --config.'],
};

/**
 * A pipe is opened as a socket. If it were read as a file and nobody wrote to it, it would block a thread, and the
 * process could not even exit.
 */
function open(file: string): AsyncIterable<Buffer> {
  if (!statSync(file).isFIFO()) return createReadStream(file);
  return new Socket({ fd: openSync(file, constants.O_RDONLY | constants.O_NONBLOCK), writable: false });
}

/** Reads as a stream, since a pipe or a device has no size to ask for and may have no end. */
async function readBounded(file: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  try {
    for await (const chunk of open(file)) {
      chunks.push(chunk);
      if (chunks.reduce((bytes, { length }) => bytes + length, 0) > MOST_BYTES) break;
    }
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    const [cause, remedy] = READ_FAULTS[code] ?? [message, 'Name a readable file with --config.'];
    throw new ConfigError(redact(`Cannot read the config ${file}: ${cause}`), { code, remedy });
  }
  const bytes = Buffer.concat(chunks);
  if (bytes.length <= MOST_BYTES) return bytes;
  throw new ConfigError(`${file} is larger than 10 MB, too large for a config`, {
    remedy: 'Check that it is the right file. A glob such as "sales.*" stands for many tables.',
  });
}

/** A config starts with an ASCII character, so a zero byte gives UTF-16 away even without a byte order mark. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** The file's text, with `\n` for every line end. Bytes that its encoding cannot hold come out as U+FFFD. */
export async function readText(file: string): Promise<string> {
  const bytes = await readBounded(file);
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes);
  if (text.slice(0, 100).includes('\0')) {
    throw new ConfigError(`${file} is not text in UTF-8 or UTF-16`, { remedy: 'Save it as UTF-8.' });
  }
  return text.replace(/^\uFEFF+/, '').replace(/\r\n?/g, '\n');
}
