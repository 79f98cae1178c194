import { fold, parseParts } from '../catalog/names.js';
import { explain, SslrError } from '../errors.js';
import { UNDEFINED_OBJECT } from '../pg/codes.js';
import { tokenize } from '../pg/lexer.js';
import { identifier } from '../pg/quote.js';
import { only } from '../pg/session.js';
import type { Settings } from '../pg/settings.js';
import type { Run } from '../sync/run.js';
import type { Transaction } from '../sync/write/transaction.js';
import { parseScript, skeleton, type Entry } from './script.js';

/**
 * When a statement runs. `base` is all that a sync can work under. `index` and then `constraint` need the rows, and
 * run while the source takes writes. `switch` would act on replicated rows or reject them, and takes no time.
 */
export type Stage = 'base' | 'index' | 'constraint' | 'switch';

export interface Step {
  sql: string;
  stage: Stage;
  /** The object, for messages. */
  about: string;
  /** Owners, grants and comments, which a role that is no superuser cannot always set. */
  optional: boolean;
  /** For a change of owner: the new owner, as SQL writes it, and the object's schema. */
  handOver?: { role: string; schema: string };
}

/** What a dump's statements expect. A function may use a table that comes later. */
export const RESTORING: Settings = { check_function_bodies: 'off', standard_conforming_strings: 'on' };

const AT_THE_SWITCH = /^(TRIGGER|EVENT TRIGGER|RULE|CHECK CONSTRAINT|PUBLICATION.*)$/;
const OPTIONAL = /^(ACL|DEFAULT ACL|COMMENT|SECURITY LABEL)$/;

function isPrimaryKey({ type, statements }: Entry): boolean {
  return type === 'CONSTRAINT' && / ADD CONSTRAINT \S+ PRIMARY KEY /.test(skeleton(statements[0] ?? ''));
}

/** The primary keys of a dump, gathered once, as a table may have thousands of partitions with a key each. */
interface PrimaryKeys {
  entries: Set<Entry>;
  /** By schema, the names that their indexes may have. */
  indexes: Map<string, Set<string>>;
}

function findPrimaryKeys(all: readonly Entry[]): PrimaryKeys {
  const entries = new Set(all.filter(isPrimaryKey));
  const indexes = new Map<string, Set<string>>();
  for (const { schema, tag } of entries) {
    const names = indexes.get(schema) ?? new Set();
    indexes.set(schema, names);
    // The tag is the table's name, a space, and the key's name of at most 63 bytes. Both names may hold spaces.
    const end = tag.slice(-64);
    for (const { index } of end.matchAll(/ /g)) names.add(end.slice(index + 1));
  }
  return { entries, indexes };
}

function stageOf(entry: Entry, words: string, keys: PrimaryKeys): Stage {
  const { type, schema, tag } = entry;
  // A view that leans on a primary key is completed by a rule.
  if (keys.entries.has(entry) || words.startsWith('CREATE OR REPLACE VIEW ')) return 'base';
  // Rows of the source may break a constraint that is NOT VALID, and forced row security would bind sslr itself.
  if (AT_THE_SWITCH.test(type) || /^ALTER .* (NOT VALID|FORCE ROW LEVEL SECURITY)$/.test(words)) return 'switch';
  if (OPTIONAL.test(type) && /^(INDEX|CONSTRAINT|TRIGGER|EVENT TRIGGER|RULE|PUBLICATION) /.test(tag)) return 'switch';
  if (type === 'INDEX ATTACH') return keys.indexes.get(schema)?.has(tag) ? 'base' : 'constraint';
  if (type === 'INDEX' || type === 'CONSTRAINT')
    return /^CREATE | ADD CONSTRAINT /.test(words) ? 'index' : 'constraint';
  return type === 'FK CONSTRAINT' ? 'constraint' : 'base';
}

/** The statements of pg_dump's script, in its order. */
export function schemaSteps(script: string): Step[] {
  const entries = parseScript(script);
  const keys = findPrimaryKeys(entries);
  let method = '';
  return entries.flatMap((entry) =>
    entry.statements.flatMap((text): Step[] => {
      const words = skeleton(text);
      const [, named] = /^SET default_table_access_method = (.*)/s.exec(text) ?? [];
      if (named !== undefined) method = named === 'heap' ? '' : named;
      if (entry.type === '' || /^SET default_/.test(text)) return [];
      let sql = text.replace(/^CREATE (?=FUNCTION|PROCEDURE|VIEW)/, 'CREATE OR REPLACE ');
      if (method !== '' && /^CREATE (UNLOGGED )?(TABLE|MATERIALIZED VIEW) /.test(text))
        sql = `SET default_table_access_method = ${method};\n${sql};\nRESET default_table_access_method`;
      const step = { sql, stage: stageOf(entry, words, keys), about: `${entry.type.toLowerCase()} ${entry.tag}` };
      if (!/^ALTER .* OWNER TO \S+$/.test(words)) return [{ ...step, optional: OPTIONAL.test(entry.type) }];
      return [{ ...step, optional: true, handOver: { role: tokenize(text).at(-1)?.text ?? '', schema: entry.schema } }];
    }),
  );
}

/** Only a superuser may give these, or even deny them; and from 16 on, only a role that has CREATEDB may deny that. */
const REFUSED_ATTRIBUTES = /^((NO)?(SUPERUSER|REPLICATION|BYPASSRLS)|NOCREATEDB|NOCREATEROLE)$/;

/** The statements of pg_dumpall's script that concern roles which the target lacks. Its own are left as they are. */
export function roleSteps(script: string, present: ReadonlySet<string>): Step[] {
  return parseScript(script)
    .flatMap(({ statements }) => statements)
    .flatMap((text): Step[] => {
      const tokens = tokenize(text).flatMap((token) => (token.kind === 'space' ? [] : token.text));
      const [verb, second, third, fourth] = tokens;
      const isMembership = verb === 'GRANT' && third === 'TO';
      const roles = isMembership ? [second, fourth] : second === 'ROLE' ? [third] : third === 'ROLE' ? [fourth] : [];
      const names = roles.map((role) => fold(only(parseParts(role ?? ''))));
      if (names.every((name) => present.has(name))) return [];
      let sql = text;
      if (isMembership)
        sql = tokens.slice(0, tokens.includes('GRANTED') ? tokens.indexOf('GRANTED') : undefined).join(' ');
      if (verb === 'ALTER' && fourth === 'WITH')
        sql = tokens.filter((token) => !REFUSED_ATTRIBUTES.test(token)).join(' ');
      return [{ sql, stage: 'base', about: `role ${only(names)}`, optional: verb !== 'CREATE' }];
    });
}

/** The object is there: a duplicate of some kind, a second primary key, or a partition or an identity as wanted. */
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
  if (error.code === '42501') return 'Have a privileged role make it on the target, and run this again.';
  if (error.code === '42809' || error.code === '42P17')
    return 'A sync makes plain tables of views and partitioned tables. Run `sslr reset --drop`, and then this again.';
  return error.remedy;
}

/** Unless a superuser hands it over, an object's new owner needs CREATE on its schema, if only for that moment. */
async function retry(tx: Transaction, { sql, handOver }: Step): Promise<boolean> {
  const refusal = await tx.attempt(sql);
  if (refusal?.code !== '42501' || handOver === undefined) return refusal === undefined;
  const privilege = `create on schema ${identifier(handOver.schema)}`;
  return !(await tx.attempt(
    `grant ${privilege} to ${handOver.role}`,
    sql,
    `revoke ${privilege} from ${handOver.role}`,
  ));
}

/** Runs steps on the target, passing over those whose object is there, so that they can be run again. */
export class Restorer {
  /** The steps that ran. */
  readonly done: Step[] = [];
  private readonly refused: { step: Step; error: SslrError }[] = [];

  constructor(private readonly run: Run) {}

  async apply(tx: Transaction, step: Step): Promise<void> {
    const error = await tx.attempt(step.sql);
    if (error === undefined) this.done.push(step);
    else if (isDuplicate(error, step.sql)) return;
    else if (step.optional) this.refused.push({ step, error });
    else {
      throw new SslrError(`Could not make the ${step.about} on the target. ${error.message}`, {
        remedy: remedyFor(error),
        cause: error,
      });
    }
  }

  /** Tries again what was refused, as a new owner may need a grant that came later, and warns of what is left. */
  async finish(tx: Transaction): Promise<void> {
    const byCause = new Map<string, Step[]>();
    for (const { step, error } of this.refused) {
      if (await retry(tx, step)) {
        this.done.push(step);
        continue;
      }
      const cause = explain(
        new SslrError(error.message, { remedy: error.code === UNDEFINED_OBJECT ? remedyFor(error) : undefined }),
      );
      byCause.set(cause, [...(byCause.get(cause) ?? []), step]);
    }
    for (const [cause, steps] of byCause) {
      const others = steps.length > 1 ? ` and ${steps.length - 1} like it` : '';
      this.run.mention('warning', null, `Left out: ${only(steps).sql}${others}. ${cause}`);
    }
  }
}
