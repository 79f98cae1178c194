import { writeFileSync } from 'node:fs';
import { ConfigError } from '../errors.js';

export function existsAlready(file: string): ConfigError {
  return new ConfigError(`${file} exists already`, { remedy: 'Edit it, or name another file with --config.' });
}

/** Writes a config, and never over another file. */
export function createConfig(file: string, content: string): void {
  try {
    writeFileSync(file, content, { flag: 'wx' });
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'EEXIST') throw existsAlready(file);
    throw new ConfigError(`Cannot write ${file}: ${message}`, { remedy: 'Name another file with --config.' });
  }
}
