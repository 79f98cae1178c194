import { ConfigError } from '../errors.js';
import { cite } from '../pg/redact.js';

export type Path = readonly (string | number)[];

export interface Fault {
  /** The setting, and the way down to the value within it. */
  path: Path;
  /** The cause and the remedy. */
  message: string;
}

/** The faults and warnings that reading a config file has found. */
export type Problems = Record<'faults' | 'warnings', Fault[]>;

/** Everything that is wrong with a config, so that one round of editing puts it right. */
export class ConfigFaults extends ConfigError {
  constructor(
    readonly headline: string,
    readonly faults: string[],
  ) {
    super([headline, ...faults].join('\n  '));
  }
}

export function showPath(path: Path): string {
  const steps = path.map((step) => {
    if (typeof step === 'number') return `[${step}]`;
    return /^[\w$]{1,80}$/.test(step) ? `.${step}` : `[${cite(step)}]`;
  });
  return steps.join('').replace(/^\./, '');
}
