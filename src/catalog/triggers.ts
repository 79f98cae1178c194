import { identifier } from '../pg/quote.js';
import type { Query } from '../pg/session.js';

/** A user's trigger or rule that fires in an ordinary session. */
export interface Trigger {
  kind: 'trigger' | 'rule';
  tableOid: number;
  /** The table's name as SQL writes it. */
  table: string;
  name: string;
  always: boolean;
  events: ('insert' | 'update' | 'delete')[];
  /** It runs before each row is written, and so can change the row or skip it. */
  beforeRow: boolean;
  /** The role owns the table, and so may switch it off. */
  switchable: boolean;
}

function ownsSql(table: string): string {
  return `pg_has_role((select relowner from pg_class where oid = ${table}), 'usage')`;
}

/** The search path must be pg_catalog alone. */
export const TRIGGERS_QUERY: Query<Trigger> = `
  select 'trigger' as kind, tgrelid as "tableOid", tgrelid::regclass::text as table, tgname as name, tgenabled = 'A' as always,
         to_json(array(select event from (values (4, 'insert'), (8, 'delete'), (16, 'update')) e(mask, event)
                       where tgtype & mask <> 0)) as events,
         tgtype & 3 = 3 as "beforeRow", ${ownsSql('tgrelid')} as switchable
  from pg_trigger
  where tgenabled in ('O', 'A')
    -- Before 15, a partition's copy of a user's trigger is marked as internal.
    and (not tgisinternal or (tgconstraint = 0 and tgfoid >= 16384))
  union all
  select 'rule', ev_class, ev_class::regclass::text, rulename, ev_enabled = 'A',
         json_build_array(case ev_type when '2' then 'update' when '3' then 'insert' else 'delete' end), false, ${ownsSql('ev_class')}
  from pg_rewrite
  where ev_enabled in ('O', 'A') and ev_type <> '1' and ev_class >= 16384`;

/** A column that a trigger names after UPDATE OF. The trigger fires when the column is set, even to the same value. */
export interface WatchedColumn {
  tableOid: number;
  name: string;
}

export const WATCHED_COLUMNS_QUERY: Query<WatchedColumn> = `
  select distinct attrelid as "tableOid", attname as name
  from pg_trigger, unnest(tgattr::int2[]) number, pg_attribute
  where tgenabled <> 'D' and attrelid = tgrelid and attnum = number`;

export function switchTrigger({ kind, table, name, always }: Trigger, on: boolean): string {
  return `alter table only ${table} ${on ? `enable${always ? ' always' : ''}` : 'disable'} ${kind} ${identifier(name)}`;
}
