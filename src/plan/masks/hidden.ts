/** What the config keeps from the target of one relation of the source. */
export interface Hidden {
  /** Its label, with those of the tables that it is part of. */
  place: string;
  /** The names of the columns that are masked or left out, by their numbers. */
  columns: Record<string, string>;
  rows?: 'filter' | 'exclude';
}

export interface HiddenRecord {
  /** By oid. */
  tables: Record<string, Hidden>;
  /** The names in rules, excludes and filters that have matched something, and so are no slips. */
  matched: string[];
}
