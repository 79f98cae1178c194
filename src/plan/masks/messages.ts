// A server's message can quote the value that it choked on. A filter, a view or a rule of one table can read any other,
// so where a config hides anything, such messages are withheld for every table.
import type { Config } from '../../config/config.js';
import { SslrError } from '../../errors.js';
import { hasCode, INSUFFICIENT_PRIVILEGE, UNLOGGED_REMEDY } from '../../pg/codes.js';
import { omitsColumns } from './left-out.js';

export function hidesValues(config: Config): boolean {
  return [...config.dataRules.values()].some((rule) => rule !== 'untouched') || omitsColumns(config);
}

/** SQLSTATEs and their classes whose messages are about connections, locks, resources and privileges. */
const ABOUT_NO_VALUE = ['08', '25', '40', INSUFFICIENT_PRIVILEGE, '53', '55P03', '57', '72'];

/** Gives an error of the source back, or in its place one that has only its code. */
export function withoutValues(config: Config, error: unknown): unknown {
  return hidesValues(config) ? withheld(error) : error;
}

/** As `withoutValues`, whatever the config hides. */
export function withheld(error: unknown): unknown {
  if (!(error instanceof SslrError)) return error;
  const { severity, position, where } = (error.cause ?? {}) as Record<string, unknown>;
  // A function may raise any code. An error with a place in the statement comes from parsing it, before a row is read.
  const isHarmless = error.remedy === UNLOGGED_REMEDY || position !== undefined || hasCode(error, ...ABOUT_NO_VALUE);
  if (severity === undefined || (isHarmless && where === undefined)) return error;
  const message = `The source failed with SQLSTATE ${error.code}. Its message is withheld, as it may quote a value that is to be hidden`;
  const remedy =
    'Check the filters, the views, and the "statement", "when" and "json" rules; the source\'s own log has the message.';
  return new SslrError(message, { remedy, code: error.code, transient: error.transient });
}
