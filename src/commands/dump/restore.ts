// Runs the steps of a dump on the target.
import { explain, SslrError, withRemedy } from '../../errors.js';
import { groupBy } from '../../lists.js';
import { INSUFFICIENT_PRIVILEGE, UNDEFINED_OBJECT } from '../../pg/codes.js';
import { identifier } from '../../pg/quote.js';
import { firstOf } from '../../pg/session.js';
import type { Context } from '../../runtime/context.js';
import type { Transaction } from '../../target/transaction.js';
import type { RestoreStep } from './steps.js';

/**
 * Whether the error says that the object exists already: a duplicate of some kind, a second primary key, or a partition
 * or an identity that is as wanted.
 */
function isDuplicate({ code, message }: SslrError, sql: string): boolean {
  return (
    ['42P06', '42P07', '42710', '42723', '42701'].includes(code ?? '') ||
    (code === '42P16' && sql.includes(' PRIMARY KEY ')) ||
    (code === '42809' && sql.includes(' ATTACH PARTITION ') && !message.includes('not partitioned')) ||
    (code === '55000' && sql.includes(' ADD GENERATED '))
  );
}

function remedyFor(error: SslrError): string | undefined {
  if (error.code === UNDEFINED_OBJECT && error.message.includes('role "'))
    return 'Make the roles first: `sslr schema --roles --apply`.';
  if (error.code === INSUFFICIENT_PRIVILEGE) return 'Have a privileged role make it on the target, and run this again.';
  if (error.code === '42809' || error.code === '42P17')
    return 'A sync makes plain tables of views and partitioned tables. Run `sslr reset --drop`, and then this again.';
  return error.remedy;
}

/** Unless a superuser hands it over, an object's new owner needs CREATE on its schema, if only for that moment. */
async function retry(tx: Transaction, { sql, handOver }: RestoreStep): Promise<boolean> {
  const refusal = await tx.attempt(sql);
  if (refusal?.code !== INSUFFICIENT_PRIVILEGE || handOver === undefined) return refusal === undefined;
  const privilege = `create on schema ${identifier(handOver.schema)}`;
  const { role } = handOver;
  return !(await tx.attempt(`grant ${privilege} to ${role}`, sql, `revoke ${privilege} from ${role}`));
}

/** Runs steps on the target, passing over those whose object is there, so that they can be run again. */
export class Restorer {
  /** The steps that ran. */
  readonly done: RestoreStep[] = [];
  private readonly refused: { step: RestoreStep; error: SslrError }[] = [];

  constructor(private readonly run: Context) {}

  async apply(tx: Transaction, step: RestoreStep): Promise<void> {
    const error = await tx.attempt(step.sql);
    if (error === undefined) this.done.push(step);
    else if (isDuplicate(error, step.sql)) return;
    else if (step.optional) this.refused.push({ step, error });
    else {
      const message = `Could not make the ${step.about} on the target. ${error.message}`;
      throw new SslrError(message, { remedy: remedyFor(error), cause: error });
    }
  }

  /** Tries again what was refused, as a new owner may need a grant that came later, and warns of what is left. */
  async finish(tx: Transaction): Promise<void> {
    const left = [];
    for (const refused of this.refused) {
      if (await retry(tx, refused.step)) this.done.push(refused.step);
      else left.push(refused);
    }
    const causeOf = (error: SslrError) =>
      explain(withRemedy(error, error.code === UNDEFINED_OBJECT ? remedyFor(error) : undefined));
    for (const [cause, steps] of groupBy(left, ({ error }) => [causeOf(error)])) {
      const others = steps.length > 1 ? ` and ${steps.length - 1} like it` : '';
      this.run.warn(null, `Left out: ${firstOf(steps).step.sql}${others}. ${cause}`);
    }
  }
}

export interface RestorePolicy {
  /** Hears of a step that failed. It may make up for that and call `again`, let the step go, or throw. */
  recover?: (step: RestoreStep, error: unknown, again: () => Promise<void>) => Promise<void>;
  /** Commits after this many steps. By default all run in the caller's transaction. */
  stepsInATransaction?: number;
}

/** Runs the steps in their order. Resolves to those that ran. */
export async function restore(
  run: Context,
  tx: Transaction,
  steps: readonly RestoreStep[],
  { recover, stepsInATransaction = Infinity }: RestorePolicy = {},
): Promise<RestoreStep[]> {
  const restorer = new Restorer(run);
  for (const [n, step] of steps.entries()) {
    const apply = () => restorer.apply(tx, step);
    await apply().catch(recover && ((error: unknown) => recover(step, error, apply)));
    if ((n + 1) % stepsInATransaction === 0) await tx.checkpoint();
  }
  await restorer.finish(tx);
  return restorer.done;
}
