import { SslrError } from '../errors.js';
import type { QualifiedName } from './quote.js';

export type Side = 'source' | 'target';

export const LOCK_NOT_AVAILABLE = '55P03';
export const INSUFFICIENT_PRIVILEGE = '42501';
export const UNDEFINED_COLUMN = '42703';
export const UNDEFINED_TABLE = '42P01';
export const UNDEFINED_SCHEMA = '3F000';
export const UNDEFINED_FUNCTION = '42883';
export const UNDEFINED_OBJECT = '42704';
export const FOREIGN_KEY_VIOLATION = '23503';
export const UNIQUE_VIOLATION = '23505';
export const READ_ONLY = '25006';
export const CHECK_VIOLATION = '23514';
export const OUT_OF_MEMORY = '53200';
export const TOO_MANY_CONNECTIONS = '53300';

/** SQLSTATEs, or their two-character classes, of faults that may go away by themselves. */
const TRANSIENT = new Set([
  '08', // connection exceptions, and whatever PgBouncer has to say
  '25P03', // idle in transaction for too long
  '25P04', // transaction_timeout
  '40001', // serialization failure; on a standby, a conflict with recovery
  '40P01', // deadlock
  TOO_MANY_CONNECTIONS,
  LOCK_NOT_AVAILABLE,
  '57', // cancelled, shutting down, crashed, starting up
  '72000', // snapshot too old
]);

const REMEDIES: Record<string, string | undefined> = {
  'source 42501': 'Grant the source role SELECT on what is named, or leave the table out.',
  'source 55P03': 'Another session holds an exclusive lock, as a migration does. Run again when it has ended.',
  'source 22021': 'The source holds bytes that are not valid UTF-8. Correct them, or use a SQL_ASCII target.',
  'source 22P02': 'Correct the value on the source, or the type or SQL that it is converted by.',
  'target 42701': 'Leave the column out with "omitColumns", or rename it on the source.',
  'target 42P07': 'Rename what has that name on the target, or give the table another "target" in "tableOptions".',
  'target 22021': 'The source holds bytes that are not valid UTF-8. Correct them, or use a SQL_ASCII target.',
  'target 22P05': "The target's encoding cannot hold this text. Use a target database in UTF8.",
  'target 22': "The target's column cannot hold a value of the source. Give it the source's type.",
  'target 23': "A constraint on the target rejects the source's rows. Drop or correct it.",
  'target 25006': 'The target is read-only. Point "target" at a database that takes writes.',
  'target 2BP01': 'sslr never uses CASCADE. Drop what depends on it, sync, and make that again.',
  'target 42501':
    'The target role must own the tables, and needs CREATE and TEMPORARY on the database and its schemas.',
  'target 53100': 'Free some disk space on the target and run again; nothing was lost.',
  'target 55P03': 'Another session holds a lock on the target. Run again when it has ended.',
};

interface DriverError extends Error {
  code?: string;
  /** Set only on errors that the server sent. */
  severity?: string;
  detail?: string;
  hint?: string;
  where?: string;
  schema_name?: string;
  table_name?: string;
  constraint_name?: string;
}

export const UNLOGGED_REMEDY =
  'A standby has no rows of an unlogged table. Read from the primary, or leave it out with "exclude".';

const MISSING_BUILT_IN =
  /permission denied for (function|view) (pg_|txid_)|function (pg_catalog\.)?(pg_|txid_)\w+\(.*does not exist/;

/** Some refusals share their code with all other missing privileges, so only their message tells them apart. */
function remedyByMessage(message: string, side: Side): string | undefined {
  if (message.includes('session_replication_role')) return '"disableIntegrity" needs a superuser on the target.';
  if (/^cannot (update|delete from) table/.test(message))
    return "The target publishes this table. Give it a primary key or a replica identity there that the publication's columns and filter fit, or take it out of the publication.";
  if (message.includes('rules are not supported for data-modifying'))
    return 'sslr cannot write through a rule. Drop or disable it on the target, or set "disableUserTriggers" or "disableIntegrity".';
  if (message.includes('out of shared memory')) return `Raise max_locks_per_transaction on the ${side}.`;
  if (side === 'target' && message.includes('violates check constraint'))
    return 'If a rule in "dataRules" masks the column, choose one whose values pass. If the source has this check too, its rows break it, or it calls a function that reads other tables, whose rows may come later. Drop it on the target until the cutover, as `sslr schema --full --apply` does where the function is not IMMUTABLE.';
  if (message.includes('unlogged relations during recovery')) return UNLOGGED_REMEDY;
  if (MISSING_BUILT_IN.test(message))
    return `That is one of the few parts of PostgreSQL that sslr cannot do without. Have the ${side} role granted its use.`;
  if (!message.includes('row-level security')) return undefined;
  return `Give the ${side} role BYPASSRLS${side === 'source' ? ', or set "allowRowSecurity" to copy only what it sees' : ''}.`;
}

/** An error that arose inside one of the user's functions says so only in its context. */
function remedyForFunction({ code = '', where = '' }: DriverError): string | undefined {
  const [, name] = /^(?:SQL|PL\/pgSQL) function ("[^\n]*"|[^\n]*?\))/m.exec(where) ?? [];
  if (name === undefined || ![UNDEFINED_FUNCTION, UNDEFINED_TABLE, UNDEFINED_OBJECT].includes(code)) return undefined;
  return `The function ${name} looks for that on the search path. Write the schema in its body, or run ALTER FUNCTION … SET search_path, on both sides.`;
}

/** Whether one of the user's functions has failed to find something. */
export function isAboutFunction({ cause }: SslrError): boolean {
  return cause instanceof Error && remedyForFunction(cause) !== undefined;
}

/**
 * Turns what the driver threw into an error that says which server failed, and whether to try again. Without
 * `quotesRows` it leaves out the values that broke a constraint.
 */
export function translate(thrown: unknown, side: Side, quotesRows = true): unknown {
  if (thrown instanceof SslrError || !(thrown instanceof Error)) return thrown;
  const { code, severity, message, detail, hint }: DriverError = thrown;
  if (code === undefined) return thrown;
  if (severity === undefined) {
    return new SslrError(`The connection to the ${side} was lost (${code})`, {
      remedy: 'Check the network and the server, and run again.',
      code,
      transient: true,
      cause: thrown,
    });
  }
  const group = code.slice(0, 2);
  // Catalog functions fail like this when their object is dropped while they run.
  const dropped = code === 'XX000' && /cache lookup failed|could not open relation/.test(message);
  const remedy =
    remedyByMessage(message, side) ??
    remedyForFunction(thrown) ??
    REMEDIES[`${side} ${code}`] ??
    REMEDIES[`${side} ${group}`] ??
    hint;
  const details = detail === undefined || (group === '23' && !quotesRows) ? '' : ` (${detail})`;
  const transient = dropped || TRANSIENT.has(code) || TRANSIENT.has(group);
  return new SslrError(`The ${side} reported: ${message}${details}`, { remedy, code, transient, cause: thrown });
}

export function hasCode(error: unknown, ...codes: string[]): error is SslrError {
  return error instanceof SslrError && codes.some((code) => error.code?.startsWith(code));
}

export function violatedConstraint({ cause }: SslrError): { table: QualifiedName; name: string } | undefined {
  const { schema_name: schema, table_name: table, constraint_name: name } = (cause ?? {}) as DriverError;
  return schema && table && name ? { table: { schema, name: table }, name } : undefined;
}

export function isTransient(error: unknown): boolean {
  return error instanceof SslrError && error.transient;
}

/** Whether the server refused the statement itself, so that the same statement would fail again. */
export function isRefusal(error: unknown): error is SslrError {
  return error instanceof SslrError && !error.transient && error.code !== undefined && !hasCode(error, '53', '58');
}

/** A catch handler for a query whose answer sslr can do without. It turns a refusal into no rows. */
export function nothingIfRefused(error: unknown): never[] {
  if (!isRefusal(error)) throw error;
  return [];
}
