import { fold, parseParts } from '../../catalog/names.js';
import type { Respell } from '../../catalog/types.js';
import { tokenize } from '../../pg/lexer.js';
import { identifiers } from '../../pg/quote.js';
import { firstOf } from '../../pg/session.js';
import type { Settings } from '../../pg/settings.js';
import type { Servers } from '../../plan/plan.js';
import { parseScript, skeleton, type Entry } from './script.js';

/**
 * When a statement runs. `base` statements make all that a sync can work under. So do the `key` statements, which a
 * cutover runs again. `index` and then `constraint`
 * statements need the rows, and run while the source takes writes. `switch` statements would act on replicated rows or
 * reject them, and take no time.
 */
export type Stage = 'base' | 'key' | 'index' | 'constraint' | 'switch';

export interface RestoreStep {
  sql: string;
  stage: Stage;
  /** The object, for messages. */
  about: string;
  /**
   * The step may be refused. Owners, grants and comments are such, as a role that is no superuser cannot always set
   * them.
   */
  optional: boolean;
  /** The dump's heading for the object that the step makes. */
  entry?: Pick<Entry, 'type' | 'schema' | 'tag'>;
  /** For a change of owner: the new owner, as SQL writes it, and the object's schema. */
  handOver?: { role: string; schema: string };
}

/** The settings that a dump's statements expect. A function may use a table that is made later. */
export const RESTORING: Settings = { check_function_bodies: 'off', standard_conforming_strings: 'on' };

/** These settings, with the source's time zone and search path, which its functions and views were written for. */
export function restoringFrom({ source, target }: Servers): Settings {
  const path = new Set([...source.searchPath, ...target.searchPath].filter((schema) => schema !== 'pg_catalog'));
  return { ...RESTORING, search_path: identifiers([...path]), TimeZone: source.timeZone };
}

const AT_THE_SWITCH = /^(TRIGGER|EVENT TRIGGER|RULE|CHECK CONSTRAINT|PUBLICATION.*)$/;
const OPTIONAL = /^(ACL|DEFAULT ACL|COMMENT|SECURITY LABEL)$/;

function isPrimaryKey({ type, statements }: Entry): boolean {
  return type === 'CONSTRAINT' && / ADD CONSTRAINT \S+ PRIMARY KEY /.test(skeleton(statements[0] ?? ''));
}

/** The primary keys of a dump, gathered once, as a table may have thousands of partitions with a key each. */
interface PrimaryKeys {
  entries: Set<Entry>;
  /** Their indexes, as the dump writes them. */
  indexes: Set<string>;
}

function wordsOf(sql = ''): string[] {
  return tokenize(sql).flatMap(({ kind, text }) => (kind === 'space' ? [] : text));
}

function findPrimaryKeys(all: readonly Entry[]): PrimaryKeys {
  const entries = all.filter(isPrimaryKey);
  const indexes = entries.map(({ statements: [sql] }) => {
    // The statement begins ALTER TABLE ONLY schema.table ADD CONSTRAINT name.
    const words = wordsOf(sql);
    return `${words[words.indexOf('.') - 1]}.${words[words.indexOf('CONSTRAINT') + 1]}`;
  });
  return { entries: new Set(entries), indexes: new Set(indexes) };
}

/** A partition's primary key may also be attached to an index of its table that is merely unique. */
function attachesToKey({ statements: [sql] }: Entry, keys: PrimaryKeys): boolean {
  // The statement begins ALTER INDEX schema.index.
  return keys.indexes.has(wordsOf(sql).slice(2, 5).join(''));
}

function stageOf(entry: Entry, words: string, keys: PrimaryKeys): Stage {
  const { type, tag } = entry;
  if (keys.entries.has(entry)) return words.includes(' ADD CONSTRAINT ') ? 'key' : 'constraint';
  // A view that leans on a primary key is completed by a rule.
  if (words.startsWith('CREATE OR REPLACE VIEW ')) return 'base';
  // Rows of the source may break a constraint that is NOT VALID, and forced row security would bind sslr itself.
  if (AT_THE_SWITCH.test(type) || /^ALTER .* (NOT VALID|FORCE ROW LEVEL SECURITY)$/.test(words)) return 'switch';
  if (OPTIONAL.test(type) && /^(INDEX|CONSTRAINT|TRIGGER|EVENT TRIGGER|RULE|PUBLICATION) /.test(tag)) return 'switch';
  if (type === 'INDEX ATTACH') return attachesToKey(entry, keys) ? 'key' : 'constraint';
  if (type === 'INDEX' || type === 'CONSTRAINT')
    return /^CREATE | ADD CONSTRAINT /.test(words) ? 'index' : 'constraint';
  return type === 'FK CONSTRAINT' ? 'constraint' : 'base';
}

/** The statements of pg_dump's script, in its order. */
export function schemaSteps(script: string, respell: Respell = (sql) => sql): RestoreStep[] {
  const entries = parseScript(script);
  const keys = findPrimaryKeys(entries);
  let method = '';
  return entries.flatMap((entry) =>
    entry.statements.flatMap((text): RestoreStep[] => {
      const words = skeleton(text);
      const [, named] = /^SET default_table_access_method = (.*)/s.exec(text) ?? [];
      if (named !== undefined) method = named === 'heap' ? '' : named;
      if (entry.type === '' || /^SET default_/.test(text)) return [];
      let sql = respell(text).replace(/^CREATE (?=FUNCTION|PROCEDURE|AGGREGATE|VIEW)/, 'CREATE OR REPLACE ');
      if (method !== '' && /^CREATE (UNLOGGED )?(TABLE|MATERIALIZED VIEW) /.test(text))
        sql = `SET default_table_access_method = ${method};\n${sql};\nRESET default_table_access_method`;
      const { type, schema, tag } = entry;
      const step = { sql, stage: stageOf(entry, words, keys), about: `${type.toLowerCase()} ${tag}` };
      // A source may have pg_visibility only for the sake of the cutover.
      const optional = OPTIONAL.test(type) || step.about === 'extension pg_visibility';
      if (words.startsWith('CREATE ')) return [{ ...step, optional, entry: { type, schema, tag } }];
      if (!/^ALTER .* OWNER TO \S+$/.test(words)) return [{ ...step, optional }];
      return [{ ...step, optional: true, handOver: { role: tokenize(text).at(-1)?.text ?? '', schema } }];
    }),
  );
}

export function attachesPartition({ sql, stage }: RestoreStep): boolean {
  return stage === 'base' && sql.startsWith('ALTER TABLE ') && skeleton(sql).includes(' ATTACH PARTITION ');
}

/**
 * The steps that a sync can work under. Partitions are attached last: one that joined its table without a primary key
 * would be given one under a name of the server's choosing.
 */
export function earlySteps(steps: readonly RestoreStep[]): RestoreStep[] {
  const constraintsIn = (sql: string, verb: string) =>
    [...sql.matchAll(new RegExp(` ${verb} CONSTRAINT ("(?:[^"]|"")+"|\\S+)`, 'g'))].map(([, name]) => name);
  // A function whose body is parsed when it is made may name a unique constraint, in ON CONFLICT.
  const named = new Set(
    steps.flatMap(({ sql, entry }) => (entry && sql.includes(' ON CONFLICT ') ? constraintsIn(sql, 'ON') : [])),
  );
  const isNamed = ({ sql, stage }: RestoreStep) =>
    stage === 'index' && constraintsIn(sql, 'ADD').some((name) => named.has(name));
  const early = steps.filter((step) => step.stage === 'base' || step.stage === 'key' || isNamed(step));
  const isLast = (step: RestoreStep) => attachesPartition(step) || step.about.startsWith('index attach ');
  return [...early.filter((step) => !isLast(step)), ...early.filter(isLast)];
}

/** Only a superuser may give these, or even deny them; and from 16 on, only a role that has CREATEDB may deny that. */
const REFUSED_ATTRIBUTES = /^((NO)?(SUPERUSER|REPLICATION|BYPASSRLS)|NOCREATEDB|NOCREATEROLE)$/;

/** The statements of pg_dumpall's script that concern roles which the target lacks. Its own are left as they are. */
export function roleSteps(script: string, present: ReadonlySet<string>): RestoreStep[] {
  return parseScript(script)
    .flatMap(({ statements }) => statements)
    .flatMap((text): RestoreStep[] => {
      const tokens = wordsOf(text);
      const [verb, second, third, fourth] = tokens;
      const isMembership = verb === 'GRANT' && third === 'TO';
      const roles = isMembership ? [second, fourth] : second === 'ROLE' ? [third] : third === 'ROLE' ? [fourth] : [];
      const names = roles.map((role) => fold(firstOf(parseParts(role ?? ''))));
      if (names.every((name) => present.has(name))) return [];
      let sql = text;
      if (isMembership)
        sql = tokens.slice(0, tokens.includes('GRANTED') ? tokens.indexOf('GRANTED') : undefined).join(' ');
      if (verb === 'ALTER' && fourth === 'WITH')
        sql = tokens.filter((token) => !REFUSED_ATTRIBUTES.test(token)).join(' ');
      return [{ sql, stage: 'base', about: `role ${firstOf(names)}`, optional: verb !== 'CREATE' }];
    });
}
