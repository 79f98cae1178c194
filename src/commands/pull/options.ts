import type { ExistingRows } from '../../plan/strategy.js';
import type { RunOptions } from '../../runtime/events.js';

export interface PullOptions extends RunOptions {
  /** Tables, globs and groups (`name` or `name:value`). With none of these three: the config's tables, or all. */
  names?: string[] | undefined;
  tables?: string[] | undefined;
  groups?: string[] | undefined;
  /** A clause for each named table, such as `where id < 10 order by id limit 5`. It beats a group's own. */
  sql?: string | undefined;
  /** The tables to leave out, in place of the config's. */
  exclude?: string[] | undefined;
  /** The schemas to look in, in place of the config's. Globs are allowed. */
  schemas?: string[] | undefined;
  /** By default, `overwrite` for a table with a clause and `truncate` for one without. */
  mode?: ExistingRows | undefined;
  /** Also brings the rows that the chosen ones refer to, by the source's foreign keys. */
  withParents?: boolean | undefined;
  /** Also removes the rows of other tables that refer to removed ones. */
  cascade?: boolean | undefined;
  /** Makes the tables anew from the source's definitions: before the rows are copied, or instead. */
  schema?: 'first' | 'only' | undefined;
  /** Appends the rows above the target's highest key, and commits each batch. */
  batches?: Batches | undefined;
  failFast?: boolean | undefined;
  /** Only finds the tables. */
  list?: boolean | undefined;
}

export interface Batches {
  size?: number | undefined;
  sleepMs?: number | undefined;
}
