import { ConfigError } from '../errors.js';

export type Path = readonly (string | number)[];

export interface Fault {
  /** The setting, and the way down to the value within it. */
  path: Path;
  /** The cause and the remedy. */
  message: string;
}

/** Everything that is wrong with a config, so that one round of editing puts it right. */
export class ConfigFaults extends ConfigError {
  constructor(
    readonly headline: string,
    readonly faults: string[],
  ) {
    super([headline, ...faults].join('\n  '));
  }
}

/** Hides the password of a connection string that was put where a name belongs, and would be echoed as one. */
export function redact(text: string): string {
  return text
    .replace(/(:\/\/[^\s:/@]{0,200}:)\S{0,2000}@/g, '$1***@')
    .replace(/(password ?= ?)(?:'(?:[^'\\]|\\.){0,2000}'|[^\s"]+)/gi, '$1***');
}

/** A user's text, fit to be repeated in a message. */
export function cite(text: string): string {
  const safe = redact(text.slice(0, 5000));
  return JSON.stringify(safe.length > 80 ? `${safe.slice(0, 80)}…` : safe);
}

export function showPath(path: Path): string {
  const steps = path.map((step) => {
    if (typeof step === 'number') return `[${step}]`;
    return /^[\w$]{1,80}$/.test(step) ? `.${step}` : `[${cite(step)}]`;
  });
  return steps.join('').replace(/^\./, '');
}
