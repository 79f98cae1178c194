import { SslrError } from '../../errors.js';

export interface Finding {
  /** An error would fail a sync; a warning would not, but may not be what is wanted. */
  level: 'error' | 'warning' | 'info';
  table: string | null;
  message: string;
  remedy: string | null;
}

const ORDER = ['info', 'warning', 'error'];

export class Findings {
  readonly #all = new Map<string, Finding>();

  /** What many tables have in common, such as one missing privilege, is listed once. */
  add(level: Finding['level'], table: string | null, message: string, remedy: string | null = null): void {
    this.#all.set(JSON.stringify([table, message]), { level, table, message: message.replace(/\.$/, ''), remedy });
  }

  /** Records one of the engine's refusals. Anything else is no finding, but a failure of the check. */
  refused(table: string | null, error: unknown): void {
    if (!(error instanceof SslrError)) throw error;
    this.add('error', table, error.message, error.remedy);
  }

  /** Whether an error stands in the way of this table, or of all. */
  stops(table: string): boolean {
    return [...this.#all.values()].some((each) => each.level === 'error' && (each.table ?? table) === table);
  }

  /** The gravest come last, where a terminal leaves them in view. */
  list(): Finding[] {
    const rank = ({ level }: Finding): number => ORDER.indexOf(level);
    return [...this.#all.values()].sort((a, b) => rank(a) - rank(b) || (a.table ?? '').localeCompare(b.table ?? ''));
  }
}

export function showSize(bytes: number): string {
  const units = ['bytes', 'kB', 'MB', 'GB', 'TB'];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  const amount = bytes / 1024 ** power;
  return `${amount.toFixed(power > 0 && amount < 10 ? 1 : 0)} ${units[power] ?? ''}`;
}
