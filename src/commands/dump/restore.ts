// Runs the steps of a dump on the target.
import { explain, SslrError, withRemedy } from '../../errors.js';
import { groupBy } from '../../lists.js';
import { CHECK_VIOLATION, INSUFFICIENT_PRIVILEGE, UNDEFINED_OBJECT, UNIQUE_VIOLATION } from '../../pg/codes.js';
import { identifier } from '../../pg/quote.js';
import { firstOf } from '../../pg/session.js';
import type { Context } from '../../runtime/context.js';
import type { Transaction } from '../../target/transaction.js';
import { attachWithRows } from './default-partition.js';
import { presenceQuery } from './presence.js';
import { attachesPartition, type RestoreStep } from './steps.js';

/**
 * Whether the error says that the object exists already: a duplicate of some kind, a second primary key, or a partition
 * or an identity that is as wanted.
 */
function isDuplicate({ code, message }: SslrError, sql: string): boolean {
  return (
    ['42P06', '42P07', '42710', '42723', '42701'].includes(code ?? '') ||
    (code === UNIQUE_VIOLATION && sql.includes(' TEXT SEARCH ')) ||
    (code === '42P16' && sql.includes(' PRIMARY KEY ')) ||
    (code === '42809' && sql.includes(' ATTACH PARTITION ') && !message.includes('not partitioned')) ||
    (code === '55000' && sql.includes(' ADD GENERATED ') && !message.includes('NOT NULL'))
  );
}

function remedyFor(error: SslrError): string | undefined {
  if (error.code === UNDEFINED_OBJECT && error.message.includes('role "'))
    return 'Make the roles first: `sslr schema --roles --apply`.';
  if (error.code === INSUFFICIENT_PRIVILEGE) return 'Have a privileged role make it on the target, and run this again.';
  if (error.code === '42809' || error.code === '42P17')
    return 'A sync makes plain tables of views and partitioned tables. Run `sslr reset --drop`, and then this again.';
  // The usual remedy for a bad value speaks of a sync.
  return error.code?.startsWith('22') ? undefined : error.remedy;
}

/** Runs a step, unless its object is there. Gives whether it ran, or the refusal, or an error with an `expected` code. */
export async function tryStep(tx: Transaction, step: RestoreStep, ...expected: string[]): Promise<boolean | SslrError> {
  const { sql, entry, handOver } = step;
  const refusal = await tx.tryBatch([sql], ...expected);
  if (!(refusal instanceof SslrError)) return true;
  if (isDuplicate(refusal, sql)) return false;
  if (refusal.code === CHECK_VIOLATION && attachesPartition(step))
    return (await attachWithRows(tx, sql, refusal)) ?? true;
  if (refusal.code !== INSUFFICIENT_PRIVILEGE) return refusal;
  if (entry && (await tx.session.finds(presenceQuery(entry)))) return false;
  if (handOver === undefined) return refusal;
  // Unless a superuser hands it over, an object's new owner needs CREATE on its schema, if only for that moment.
  const privilege = `create on schema ${identifier(handOver.schema)}`;
  const { role } = handOver;
  return (await tx.attempt(`grant ${privilege} to ${role}`, sql, `revoke ${privilege} from ${role}`)) ? refusal : true;
}

export function stepFailure({ about }: RestoreStep, refusal: SslrError): SslrError {
  const message = `Could not make the ${about} on the target. ${refusal.message}`;
  return new SslrError(message, { remedy: remedyFor(refusal), cause: refusal });
}

/** Runs steps on the target, passing over those whose object is there, so that they can be run again. */
export class Restorer {
  /** The steps that ran. */
  readonly done: RestoreStep[] = [];
  private readonly refused: RestoreStep[] = [];

  constructor(private readonly run: Context) {}

  async apply(tx: Transaction, step: RestoreStep): Promise<void> {
    const outcome = await tryStep(tx, step);
    if (outcome === true) this.done.push(step);
    if (!(outcome instanceof SslrError)) return;
    if (!step.optional) throw stepFailure(step, outcome);
    this.refused.push(step);
  }

  /** Tries again what was refused, as a new owner may need a grant that came later, and warns of what is left. */
  async finish(tx: Transaction): Promise<void> {
    const left = [];
    for (const step of this.refused) {
      const outcome = await tryStep(tx, step);
      if (outcome === true) this.done.push(step);
      if (outcome instanceof SslrError) left.push({ step, error: outcome });
    }
    const causeOf = (error: SslrError) =>
      explain(withRemedy(error, error.code === UNDEFINED_OBJECT ? remedyFor(error) : undefined));
    for (const [cause, steps] of groupBy(left, ({ error }) => [causeOf(error)])) {
      const others = steps.length > 1 ? ` and ${steps.length - 1} like it` : '';
      // The value of a role's setting may be a secret.
      const sql = firstOf(steps).step.sql.replace(/^(ALTER ROLE .*? SET \S+ TO) .*/s, '$1 …');
      this.run.warn(null, `Left out: ${sql}${others}. ${cause}`);
    }
  }
}

export interface RestorePolicy {
  /** Hears of a step that failed. It may make up for that and call `again`, let the step go, or throw. */
  recover?: (step: RestoreStep, error: unknown, again: () => Promise<void>) => Promise<void>;
}

/** Runs the steps in their order, in the caller's transaction. Resolves to those that ran. */
export async function restore(
  run: Context,
  tx: Transaction,
  steps: readonly RestoreStep[],
  { recover }: RestorePolicy = {},
): Promise<RestoreStep[]> {
  const restorer = new Restorer(run);
  for (const step of steps) {
    const apply = () => restorer.apply(tx, step);
    await apply().catch(recover && ((error: unknown) => recover(step, error, apply)));
  }
  await restorer.finish(tx);
  return restorer.done;
}
