import { readBelongings, ROLE_FACTS_QUERY, type Belongings, type Grant } from '../../catalog/belongings.js';
import { namesOf } from '../../catalog/names.js';
import { SslrError } from '../../errors.js';
import { UNDEFINED_OBJECT } from '../../pg/codes.js';
import { identifier } from '../../pg/quote.js';
import type { Transaction } from '../../target/transaction.js';
import { stepsInATransaction } from '../dump/in-parts.js';
import { tryStep } from '../dump/restore.js';
import type { RestoreStep } from '../dump/steps.js';
import { findGaps, GAP_KINDS, type Gap, type GapOptions } from './gaps.js';
import { askOf, type Scope } from './scope.js';

/** How the source is going to be frozen. The freeze's role serves sslr there, as the source's own role does. */
export interface Freezing {
  freezeRole?: string | undefined;
  mayBeFrozenByHand?: boolean;
}

export interface Carried {
  done: RestoreStep[];
  /** The gaps that remain, each with a remedy. */
  left: Gap[];
}

const NO_EFFECT = 'The target role may not grant or revoke that. Have the owner do so';

/** What to do about a statement that the target has refused. */
function remedyFor({ kind, step }: Gap, { message }: SslrError): string {
  if (kind === 'database owner') return `${message}. Have a role with CREATEDB run: ${step?.sql}`;
  // The names of objects would keep refusals of one kind from being told together.
  const cause = kind === 'setting' ? message : message.replace(/(must be owner of|permission denied for) .*/s, '$1 it');
  return `${cause}. Have a privileged role set that on the target`;
}

/** Gives the target the source's owners, privileges and settings, as far as a role that is no superuser can. */
export class Mover {
  private constructor(
    private readonly scope: Scope,
    private readonly source: Belongings,
    private readonly options: GapOptions,
  ) {}

  /** Reads what the source has now. */
  static async open(scope: Scope, given: Freezing = {}): Promise<Mover> {
    const { run, ignored, respell } = scope;
    const source = await readBelongings(askOf(run, 'source'), ignored);
    for (const each of source.securables) each.title = respell(each.title);
    const { role } = source.database;
    // A source role that may write is likely to be the application's own.
    const mayWrite = ({ grantee, privilege }: Grant) => grantee === role && privilege === 'INSERT';
    const isOwn = run.config.reverse === true || !source.securables.some(({ grants }) => grants.some(mayWrite));
    return new Mover(scope, source, {
      ownRoles: [isOwn ? role : [], given.freezeRole ?? []].flat(),
      mayBeFrozenByHand: given.mayBeFrozenByHand ?? false,
      isReverse: run.config.reverse === true,
    });
  }

  /** Makes the target role a member of the roles that are to own something, as it cannot otherwise hand that over. */
  joinOwners(): Promise<RestoreStep[]> {
    return this.scope.run.transact({}, (tx) => this.join(tx));
  }

  /** The statements that would give the target what belongs to the database as a whole. */
  async listForDatabase(): Promise<string[]> {
    const gaps = findGaps(
      this.source,
      await readBelongings(askOf(this.scope.run, 'target'), this.scope.ignored),
      this.options,
    );
    return gaps.flatMap(({ step, isOfDatabase }) => (isOfDatabase && step ? step.sql : []));
  }

  async carry(): Promise<Carried> {
    const { run } = this.scope;
    const stepsInAPart = await stepsInATransaction(run);
    return run.transact({}, (tx) => this.carryIn(tx, stepsInAPart));
  }

  /** Commits after each `stepsInAPart` steps, and otherwise leaves the transaction open. */
  async carryIn(tx: Transaction, stepsInAPart = Infinity): Promise<Carried> {
    const done = await this.join(tx);
    const refusals = new Map<string, SslrError>();
    let gaps = findGaps(this.source, await this.readTarget(tx), this.options);
    for (const kind of GAP_KINDS) {
      const due = gaps.filter((gap) => gap.kind === kind);
      const before = done.length;
      for (const { what, step } of due) {
        if (step === undefined) continue;
        const outcome = kind === 'database owner' ? await handOverDatabase(tx, step) : await tryStep(tx, step);
        if (outcome instanceof SslrError) refusals.set(what, outcome);
        else if (done.push(step) % stepsInAPart === 0) await tx.checkpoint();
      }
      if (done.length > before) gaps = findGaps(this.source, await this.readTarget(tx), this.options);
    }
    const left = gaps.map((gap) => {
      const refusal = refusals.get(gap.what);
      // A setting that the target's version does not know cannot be had at all.
      const isUnknown = gap.kind === 'setting' && refusal?.code === UNDEFINED_OBJECT;
      return {
        ...gap,
        isNeeded: gap.isNeeded && !isUnknown,
        remedy: gap.remedy ?? (refusal ? remedyFor(gap, refusal) : NO_EFFECT),
      };
    });
    return { done, left };
  }

  private readTarget(tx: Transaction): Promise<Belongings> {
    return readBelongings((query) => tx.catalogRows(query), this.scope.ignored);
  }

  private async join(tx: Transaction): Promise<RestoreStep[]> {
    const { securables, roles } = this.source;
    const owners = new Set([
      ...securables.map(({ owner }) => owner),
      ...namesOf(roles.filter((role) => role.ownsLargeObjects)),
    ]);
    const done: RestoreStep[] = [];
    for (const { name, superuser, isUsable } of await tx.catalogRows(ROLE_FACTS_QUERY)) {
      if (!owners.has(name) || superuser || isUsable) continue;
      const step: RestoreStep = {
        sql: `grant ${identifier(name)} to current_user`,
        stage: 'base',
        about: `role ${name}`,
        optional: true,
      };
      if ((await tryStep(tx, step)) === true) done.push(step);
    }
    return done;
  }
}

/**
 * Handing a database over takes CREATEDB. Before PostgreSQL 16 a role with CREATEROLE may give itself that, and it has
 * it only within this transaction.
 */
async function handOverDatabase(tx: Transaction, step: RestoreStep): Promise<boolean | SslrError> {
  const outcome = await tryStep(tx, step);
  const lacksIt = `select from pg_roles where rolname = current_user and rolcreaterole and not rolcreatedb`;
  if (!(outcome instanceof SslrError) || !(await tx.session.finds(lacksIt))) return outcome;
  const refusal = await tx.attempt('alter role current_user createdb', step.sql, 'alter role current_user nocreatedb');
  return refusal ? outcome : true;
}
