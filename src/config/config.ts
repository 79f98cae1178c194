import type { DataRule } from './rule-types.js';

export interface Filter {
  /** A condition in SQL, run on the source. An empty one lets every row through. */
  where: string;
  /** The percentage of rows to keep, chosen by a hash of the key. */
  sample?: number | undefined;
  /** Tables that sync before this one. */
  uses: string[];
}

export interface TableOptions {
  key?: string[] | undefined;
  target?: string | undefined;
  columns?: string[] | undefined;
  omitColumns?: string[] | undefined;
  /** What other entries that match the table leave out. The table need not have these columns. */
  alsoOmitted?: string[];
  every?: number | undefined;
  probe?: boolean | string | undefined;
  scanInterval?: number | undefined;
  withChildren?: boolean | undefined;
  onlyReferenced?: boolean | undefined;
}

export interface GroupMember {
  table: string;
  /** What follows the table's name in SQL, with its variables; may be empty. */
  clause: string;
}

export interface Notify {
  url: string;
  every: number;
  timeout: number;
  headers: Map<string, string>;
}

/** A foreign key that the source does not declare. Each end lists `table.column` or `schema.table.column`. */
export interface Reference {
  from: string[];
  to: string[];
  /** A condition on the referring row. A row that fails it refers to nothing. It may be empty. */
  where: string;
}

/** Checked settings, with every default filled in. Durations are in milliseconds; names are as the user wrote them. */
export interface Config {
  /** The file that the settings came from, if any. */
  file: string | undefined;
  /** Doubtful but usable settings, for the caller to show. */
  warnings: string[];
  source: string;
  target: string;
  sourcePasswordCommand: string | undefined;
  targetPasswordCommand: string | undefined;
  sourceSsh: string | undefined;
  targetSsh: string | undefined;
  tables: string[];
  /** Tables named for this run. They stand in for the configured ones, and keep their filters and options. */
  only: string[] | undefined;
  exclude: string[];
  /** The groups by name. In the other settings, each group has already been replaced by its tables. */
  groups: Map<string, GroupMember[]>;
  schemas: string[];
  toSafe: boolean;
  filteredTables: Map<string, Filter>;
  tableOptions: Map<string, TableOptions>;
  updateChunkSize: number;
  deleteChunkSize: number;
  minDeleteChunkSize: number;
  throttlePercentage: number;
  fullCopyThreshold: number;
  syncUpdates: boolean;
  syncDeletes: boolean;
  resyncOnSchemaChange: boolean;
  stateTable: string;
  waitBetweenJobs: number;
  jobs: number;
  adopt: boolean;
  allowRowSecurity: boolean;
  consistent: boolean;
  maxSnapshotAge: number;
  maxDeletePercentage: number;
  sourceSystemId: string | undefined;
  targetSystemId: string | undefined;
  rescanInterval: number;
  probe: boolean;
  scanInterval: number;
  trustRestarts: boolean;
  /** The rules in the order written. The first that matches wins. */
  dataRules: Map<string, DataRule>;
  maskSecret: string | undefined;
  strictRules: boolean;
  manageSchema: boolean;
  disableUserTriggers: boolean;
  disableIntegrity: boolean;
  followForeignKeys: boolean;
  references: Reference[];
  notify: Notify | undefined;
  syncSequences: boolean;
  largeObjects: boolean;
  /** This is no setting. `reverseConfig` gives it, with the new database as the source and the old one as the target. */
  reverse?: true | undefined;
  /** This is no setting. It says that the file is one of pgsync's. */
  fromPgsync?: true | undefined;
  /** This is no setting. A pull gives the labels of the tables that it takes when none is named, for `onlyReferenced`. */
  usualTables?: string[] | undefined;
}

/** Whether the filter keeps any row out. An entry may be there only for its `uses`. */
export function limitsRows({ where, sample }: Filter): boolean {
  return where.trim() !== '' || sample !== undefined;
}

/** Joins two entries for one table. The later one wins, but releases left-out columns only by an empty list. */
export function joinOptions(earlier: TableOptions | undefined, later: TableOptions): TableOptions {
  const given: TableOptions = Object.fromEntries(Object.entries(later).filter(([, value]) => value !== undefined));
  if (earlier?.omitColumns === undefined || given.omitColumns === undefined) return { ...earlier, ...given };
  const omitted = [earlier.omitColumns, earlier.alsoOmitted ?? [], given.alsoOmitted ?? []].flat();
  return { ...earlier, ...given, alsoOmitted: given.omitColumns.length > 0 ? omitted : [] };
}
