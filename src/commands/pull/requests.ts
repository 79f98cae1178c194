import { parsePattern } from '../../catalog/names.js';
import { isCondition, parseClause, type Clause } from '../../config/clause.js';
import type { Config } from '../../config/config.js';
import { callGroup, splitCall, tablesIn } from '../../config/groups.js';
import { ConfigError, explain, UsageError } from '../../errors.js';
import { didYouMean } from '../../nearest.js';
import { cite } from '../../pg/redact.js';
import type { PullOptions } from './options.js';

/** A table or a glob that was asked for. */
export interface Request {
  table: string;
  clause?: Clause;
}

function parse({ groups }: Config, options: PullOptions): Request[] {
  const { sql } = options;
  const noGroup = (text: string): never => {
    const { name } = splitCall(text);
    throw new UsageError(`There is no group ${cite(name)}`, {
      remedy: didYouMean(name, [...groups.keys()]) ?? 'Define it under "groups". Only a group takes a value.',
    });
  };
  const table = (text: string): Request[] => {
    if (splitCall(text).value !== undefined) noGroup(text);
    parsePattern(text);
    return [{ table: text, clause: sql === undefined ? undefined : parseClause(sql) }];
  };
  // An unset shell variable must not turn an upsert of some rows into the replacement of all.
  if (sql?.trim() === '') throw new UsageError('The clause is empty', { remedy: 'Write one, or leave it out.' });
  for (const name of [...(options.exclude ?? []), ...(options.schemas ?? [])])
    tablesIn(groups, name).forEach(parsePattern);
  return [
    ...(options.groups ?? []).flatMap((text) => callGroup(groups, text, sql) ?? noGroup(text)),
    ...(options.tables ?? []).flatMap(table),
    ...(options.names ?? []).flatMap((text) => callGroup(groups, text, sql) ?? table(text)),
  ];
}

/** What the caller named, checked before any connection is made. Undefined if nothing was named. */
export function requestsOf(config: Config, options: PullOptions): Request[] | undefined {
  let requests: Request[];
  try {
    requests = parse(config, options);
  } catch (error) {
    throw error instanceof ConfigError ? new UsageError(explain(error)) : error;
  }
  if (options.batches && (options.withParents || requests.some(({ clause }) => clause && !isCondition(clause)))) {
    throw new UsageError('--in-batches goes by the key, and can follow only a plain where', {
      remedy: 'Leave out order by, limit, join and --with-parents, or else --in-batches.',
    });
  }
  if (options.names ?? options.tables ?? options.groups) return requests;
  if (options.sql === undefined) return undefined;
  throw new UsageError('A clause needs tables to apply to', { remedy: 'Name them.' });
}
