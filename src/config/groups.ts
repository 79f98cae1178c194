import { z } from 'zod/v3';
import { parsePattern } from '../catalog/names.js';
import { ConfigError, explain, UsageError } from '../errors.js';
import { parenthesized } from '../pg/lexer.js';
import { cite } from '../pg/redact.js';
import { fillVariables, isCondition, parseClause, type Clause } from './clause.js';
import { joinOptions, type Config, type Filter, type GroupMember } from './config.js';
import { isObject, type JsonObject } from './document.js';
import type { Fault } from './faults.js';
import * as kind from './kinds.js';

type Groups = Config['groups'];

const groupName = kind.text.regex(/^[^\s:,"*]+$/, 'is not a name for a group. Leave out spaces and : , " *');

const clauseText = kind.text.transform(
  kind.checked((sql) => {
    // As in pgsync, a variable is looked at only when its group is used.
    if (sql.trim() !== '') parseClause(sql.replace(/\{\w+\}/g, '0'));
    return sql.trim();
  }),
);

/** The entries of a group, or undefined if it is malformed. As in pgsync, a list may hold [table, clause] pairs. */
function entriesOf(group: unknown): [step: string | number, table: unknown, clause?: unknown][] | undefined {
  if (isObject(group)) return Object.entries(group).map(([table, clause]) => [table, table, clause]);
  if (!Array.isArray(group)) return group === null ? [] : undefined;
  return group.map((item: unknown, at) =>
    Array.isArray(item) && item.length === 2 ? [at, item[0], item[1]] : [at, item],
  );
}

const members = z.unknown().transform((group, context): GroupMember[] => {
  const entries = entriesOf(group);
  if (entries === undefined) {
    const message = 'must be a list of tables, or an object of tables and their clauses.';
    context.addIssue({ code: 'custom', message });
  }
  return (entries ?? []).map(([step, name, sql]) => {
    const [table, clause] = [kind.tablePattern.safeParse(name), clauseText.safeParse(sql ?? '')];
    for (const { message } of [table, clause].flatMap(({ error }) => error?.issues ?? []))
      context.addIssue({ code: 'custom', path: [step], message });
    return { table: table.data ?? '', clause: clause.data ?? '' };
  });
});

kind.JSON_FORMS.set(members, {
  type: ['array', 'object'],
  items: { type: ['string', 'array'] },
  additionalProperties: { type: ['string', 'null'] },
});

export const groups = kind.mapOf(groupName, members, 'names and their tables');

/** Splits `name:value`. Double quotes around the value, which let it hold a comma, are not part of it. */
export function splitCall(text: string): { name: string; value: string | undefined } {
  const [, name, value] = /^([^":]+):(.*)$/s.exec(text) ?? [];
  return { name: name ?? text, value: value?.replace(/^"(.*)"$/s, '$1') };
}

/**
 * The tables that `name` or `name:value` stands for, or undefined if that is no group. `sql` takes the place of the
 * group's own clauses.
 */
export function callGroup(
  known: Groups,
  text: string,
  sql?: string,
): { table: string; clause: Clause | undefined }[] | undefined {
  const { name, value } = splitCall(text);
  const requireValue = () => {
    if (value !== undefined && value !== '') return value;
    throw new ConfigError(`The group ${name} needs a value for its variable`, { remedy: `Write ${name}:123.` });
  };
  const group = known.get(name);
  const called = group?.map(({ table, clause }) => ({
    table,
    clause: (sql ?? clause) === '' ? undefined : parseClause(fillVariables(sql ?? clause, requireValue)),
  }));
  // Ignoring the value would copy whole tables for someone who asked for one record.
  if (group && value !== undefined && !group.some(({ clause }) => /\{(1|id)\}/.test(sql ?? clause)))
    throw new ConfigError(`The group ${name} has no variable`, { remedy: 'Leave out the colon and the value.' });
  return called;
}

/** The tables of the group that the text names. If it names no group, the result is the text itself. */
export function tablesIn(known: Groups, text: string): string[] {
  return known.get(splitCall(text).name)?.map(({ table }) => table) ?? [text];
}

/**
 * A condition for each table that has a clause in one of the list's groups. Where several groups have a clause for a
 * table, the condition lets in the rows of any of them.
 */
function filtersOf(known: Groups, list: unknown): Map<string, [table: string, where: string]> {
  const filters = new Map<string, [string, string]>();
  for (const text of Array.isArray(list) ? list.filter((item) => typeof item === 'string') : []) {
    for (const { table, clause } of callGroup(known, text) ?? []) {
      if (clause === undefined) continue;
      if (!isCondition(clause)) {
        throw new ConfigError(`The group ${cite(splitCall(text).name)} has more than a where for ${table}`, {
          remedy: 'Only `sslr pull` can follow order by, limit or join. Name the group after that command.',
        });
      }
      const { schema, name } = parsePattern(table);
      const key = JSON.stringify([schema.text, name.text]);
      const [, before] = filters.get(key) ?? [];
      filters.set(key, [table, before ? [before, clause.where].map(parenthesized).join(' or ') : clause.where]);
    }
  }
  return filters;
}

/** A smaller sample's rows are all in a larger one, so the smallest is what passes them all. */
function smallestSample(samples: readonly (number | undefined)[]): { sample?: number } {
  const given = samples.filter((sample) => sample !== undefined);
  return given.length > 0 ? { sample: Math.min(...given) } : {};
}

interface Ungrouped {
  /** The settings, with tables in place of groups in every list. */
  written: JsonObject;
  /** Like `written`, with tables in place of groups in the keys of `filteredTables` too. */
  flat: JsonObject;
  faults: Fault[];
  /** Finishes the checked config: replaces the groups that are used as keys, and turns groups' clauses into filters. */
  finish: (config: Config) => void;
}

/**
 * Puts tables in place of groups, so that no code outside the config need know of groups. With `filtered`, the groups'
 * clauses become filters.
 */
export function ungroup(settings: JsonObject, filtered: boolean): Ungrouped {
  const known: Groups = groups.safeParse(settings.groups).data ?? new Map<string, GroupMember[]>();
  const expand = (list: unknown) =>
    Array.isArray(list)
      ? list.flatMap((item: unknown) => (typeof item === 'string' ? tablesIn(known, item) : [item]))
      : list;
  const { tables, only, exclude, filteredTables } = settings;
  const written: JsonObject = { ...settings, tables: expand(tables), only: expand(only), exclude: expand(exclude) };
  const flat = { ...written };
  if (isObject(filteredTables) && !(filteredTables instanceof Map)) {
    const entries = Object.entries(filteredTables).map(
      ([key, filter]) =>
        [key, isObject(filter) && filter.uses ? { ...filter, uses: expand(filter.uses) } : filter] as const,
    );
    written.filteredTables = Object.fromEntries(entries);
    flat.filteredTables = Object.fromEntries(
      entries.flatMap(([key, filter]) => tablesIn(known, key).map((table) => [table, filter])),
    );
  }

  const faults: Fault[] = [];
  const filters = (filtered ? ['tables', 'only'] : []).flatMap((key) => {
    try {
      return [...filtersOf(known, settings[key])];
    } catch (error) {
      if (key === 'only') throw new UsageError(explain(error));
      faults.push({ path: [key], message: explain(error) });
      return [];
    }
  });

  const finish = (config: Config) => {
    const fromGroups = [...new Map(filters).values()].map(([table, where]) => ({
      table,
      where,
      uses: [],
      sample: undefined,
    }));
    const own = [...config.filteredTables].flatMap(([key, filter]) =>
      tablesIn(known, key).map((table) => ({ table, ...filter })),
    );
    config.filteredTables = new Map();
    for (const { table, where, uses, sample } of [...own, ...fromGroups]) {
      const before: Filter = config.filteredTables.get(table) ?? { where: '', uses: [] };
      const both = [before.where, where].filter(Boolean);
      config.filteredTables.set(table, {
        where: (both.length > 1 ? both.map(parenthesized) : both).join(' and '),
        uses: [...before.uses, ...uses],
        ...smallestSample([before.sample, sample]),
      });
    }
    // The options of groups are applied first, so that a table's own entry wins.
    const options = [...config.tableOptions].sort(([a], [b]) => Number(known.has(b)) - Number(known.has(a)));
    config.tableOptions = new Map();
    for (const [key, given] of options) {
      for (const table of tablesIn(known, key))
        config.tableOptions.set(table, joinOptions(config.tableOptions.get(table), given));
    }
  };
  return { written, flat, faults, finish };
}
